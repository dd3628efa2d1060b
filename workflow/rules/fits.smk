# The measurements of the configuration's key `fits`: spectra, PSDs, series of ATP, or recordings.


# One measurement with its fitted curve. With `curves: tension.csv`, it waits for the study's σ(p).
use rule figure_data as fit with:
    wildcard_constraints:
        name=figures_like("fit_.*"),
    localrule: True


use rule figure as fit_figure with:
    wildcard_constraints:
        name=figures_like("fit_.*"),
    localrule: True


# κ, σ and the other parameters of every fit, with their intervals.
use rule table as fit_parameters with:
    input:
        lambda wildcards: study.sources("fits"),
        settings=rules.settings.output,
    output:
        reported_table("fits"),
    log:
        f"{OUT}/logs/tables/fits.log",
    localrule: True


rule fits:
    """Target: the fits, their figures, and what a pair of them says about ATP."""
    input:
        study.targets("fits|fit_.*|atp_comparison"),
