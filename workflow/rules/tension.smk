# How σ(p), the effective tension against the share p of intact links, is made. Two fan-outs of
# simulations each measure the power of the membrane's waves. A wave of wavenumber k has the power
# kT S/(κk⁴ + σk²) on a patch of area S, so each mode gives a tension, and the longest gives σ.
# The commands are those of the rules `table` and `figure`, which these rules are made from.


# Links that never switch. Fourier Monte Carlo (FMC) averages over random networks, with one
# simulation for each of the configuration's `boxes` × `frozen_scales` × `p`.
use rule table as frozen_networks with:
    input:
        unpack(own_files("frozen_networks")),
        runs=runs_of("frozen_networks"),
        tables=[],
        settings=rules.settings.output,
    output:
        reported_table("frozen_networks"),
    log:
        f"{OUT}/logs/tables/frozen_networks.log",
    localrule: True


# Links that break at the rate k_d, and reform. Fourier-space Brownian dynamics (FSBD) follows them
# in time, with one simulation for each of `boxes` × `k_d` × `p`.
use rule table as rate_sweeps with:
    input:
        unpack(own_files("rate_sweeps")),
        runs=runs_of("rate_sweeps"),
        tables=[],
        settings=rules.settings.output,
    output:
        reported_table("rate_sweeps"),
    log:
        f"{OUT}/logs/tables/rate_sweeps.log",
    localrule: True


# The power and the tension of every mode of all those runs.
use rule table as spectra with:
    input:
        unpack(own_files("spectra")),
        runs=runs_of("spectra"),
        tables=[rules.frozen_networks.output, rules.rate_sweeps.output],
        settings=rules.settings.output,
    output:
        f"{OUT}/spectra.csv",
    log:
        f"{OUT}/logs/tables/spectra.log",
    localrule: True


# σ(p), and its ratio to the intact net's σ(1) in the same box and by the same method.
use rule table as tension with:
    input:
        unpack(own_files("tension")),
        runs=[],
        tables=[rules.frozen_networks.output, rules.rate_sweeps.output],
        settings=rules.settings.output,
    output:
        reported_table("tension"),
    log:
        f"{OUT}/logs/tables/tension.log",
    localrule: True


# One lattice's σ(p)/σ(1), beside the theories for slow links, fast links and any rate.
use rule figure_data as tension_and_theory with:
    input:
        unpack(lambda wildcards: study.for_table(wildcards.name)),
        runs=[],
        tables=rules.tension.output,
        settings=rules.settings.output,
    wildcard_constraints:
        name=figures_like("tension_.*"),
    localrule: True


use rule figure as tension_figure with:
    wildcard_constraints:
        name=figures_like("tension_.*"),
    localrule: True


rule tension_curves:
    """Target: the spectra, σ(p) and its figures."""
    input:
        rules.jobs.output,
        rules.spectra.output,
        study.targets("tension.*"),
