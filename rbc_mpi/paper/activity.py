"""Active links, beyond the paper: their cost and heating, viscosity, ATP's loss, and curvature."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..model.network import Layout
from ..planning.scales import scales_of
from ..plots import style
from ..plots.runs import draw_transients
from ..study.drawing import GUIDE, STAR, name_places, panels, plot, with_legend
from ..study.product import (
    Inputs,
    Product,
    nominal_tension,
    rounded,
    with_error,
    with_replicas,
    with_steps,
)
from ..study.settings import Study
from ..tables import Estimate, Row, Table, estimates, ratio, stack
from ..theory.net import Net
from .experiments import STRIP_WIDTH, cell_links, height_from_strip, patch_case, thickened
from .scorecard import MEASURES, in_box, loosely, sound_length

FASTEST = 1e4  # the paper's highest k_d, in 1/s
WEAK_LINKS = {"p": 0.111, "weak": 0.29}  # which give the published effect of ATP
SLOW_FIT, FAST_FIT = "the paper's slow fit", "the paper's fast fit"


def fitted_links(study: Study) -> dict[str, dict[str, Any]]:
    """The links of the paper's two fits and of weak links, at the cell's ATP."""
    cell = study.cell
    fast = rounded(float(theory.intact_share(cell.atp, cell.n_c_fast)), 6)
    return {
        SLOW_FIT: cell_links(study, cell.tau_cd),
        FAST_FIT: {"p": fast, "k_d": FASTEST},
        "weak links": WEAK_LINKS | {"k_d": rounded((1 - WEAK_LINKS["p"]) / cell.tau_cd, 6)},
    }


def height_drop(thin: Estimate, thick: Estimate) -> dict[str, float]:
    """The columns for how much lower, in %, the rms height is in the thicker fluid."""
    value, error = ratio(thick, thin)
    return {"drop": 100 * (1 - value), "drop_error": 100 * error}


def _in_the_cell(study: Study, **changes: Any) -> Case:
    """The study's main box under the cell's bare tension."""
    return study.case(study.box(study.lattice), membrane={"tension": study.cell.tension}, **changes)


ONE_ATP = 20.0  # kT


def _cost_cases(study: Study) -> dict[tuple[str, float], Case]:
    found, fit = {}, cell_links(study, study.cell.tau_cd)["p"]
    nets = {"the paper's fit": {"p": fit}, "half intact": {"p": 0.5}, "weak links": WEAK_LINKS}
    for name, links in nets.items():
        for rate in (0.4, 2, 10, 50, 250, 1250, 6250):  # k_c + k_d in 1/s; the paper's fit has 2
            case = _in_the_cell(study, links=links | {"k_d": rounded(rate * (1 - links["p"]), 6)})
            case = with_replicas(case, 8 if rate < 2 else 16)
            found[name, rate] = with_error(case, 3 * study.relative_error)
    return found


def _cost_table(inputs: Inputs) -> Iterator[Row]:
    for (name, rate), result in inputs.results.items():
        links = result.case.links
        found = estimates(result.summary(), "dissipation", "work_per_cycle", "tension")
        yield {"series": name, "p": links.p, "weak": links.weak, "rate": rate, **found}


@Product.figure(_cost_table, _cost_cases, made="on request")
def dissipation(table: Table) -> "style.Figure":
    """The {lattice} net under the cell's bare tension. (a) The dissipation. The grey line is about
    what the abstract of Di Terlizzi et al.'s preprint (arXiv:2302.08565v1) gives for red cells. (b)
    The work that one link's breaking and rejoining does on the net. The grey line is about what one
    ATP gives."""
    figure, (cost, work) = panels(2)
    label = "{}, $p = {:.2g}$".format
    for axes, y in [(cost, "dissipation"), (work, "work_per_cycle")]:
        plot(axes, table, "rate", y, ["series", "p"], label, joined=True, yscale="log")
    cost.axhline(MEASURES["dissipation"].value, label="measured", **GUIDE)
    work.axhline(ONE_ATP, label="one ATP", linestyle="--", **GUIDE)
    return with_legend(figure)


SWITCHING = {"p": 0.5, "k_d": 50}
# What a push adds to any mean square grows as its square, so two pushes give the one that matches.
PUSHES = (10.0, 20.0)  # kT/µm
WINDOW, MOST_LAGS = 0.24, 1000  # s: two dozen times the links' memory
ENERGY_STEPS = 50_000  # for each replica, at the default error
# Of σ(1). The usual bound would give a push a tenth of the others' step, and so of their time,
# for the sake of a σ that the figure does not show.
PUSHED_BIAS = 0.01
SPECTRAL = ("effective_energy", "response", "psd")
SUMMARISED = ("rms_height", "tension", "dissipation", "kurtosis")


def _energy_cases(study: Study) -> dict[str | float, Case]:
    links: dict[str | float, dict[str, Any]] = {"intact": {}, "breaking": SWITCHING}
    links |= {push: SWITCHING | {"weak": 1, "push": push} for push in PUSHES}
    lag_time = rounded(scales_of(_in_the_cell(study)).membrane_time / 3, 2)
    lags = min(max(round(WINDOW / lag_time), 100), MOST_LAGS)
    cases, record = {}, {"lags": lags, "lag_time": lag_time, "modes": 1}
    for name, one in links.items():
        case = _in_the_cell(study, links=one, record=record)
        if name in PUSHES and case.sampling.tension_bias is None:
            allowed = rounded(PUSHED_BIAS * nominal_tension(case))
            case = case.changed(sampling={"tension_bias": allowed})
        cases[name] = with_steps(study, case, ENERGY_STEPS)
    return cases


def _energy_table(inputs: Inputs) -> Iterator[Row]:
    """A row a frequency. Each also has the run's rms height and other single numbers."""
    for of in ("mode", "point"):
        rows = {}
        for name, result in inputs.results.items():
            found = result.response(point=of == "point")
            size = np.hypot(found.real, found.imaginary)
            error = np.hypot(found.real * found.real_error, found.imaginary * found.imaginary_error)
            columns = {"series": "simulated push" if name in PUSHES else name, "of": of}
            columns |= {"push": result.case.links.push, "frequency": found.frequency}
            columns |= {"response": size, "response_error": error / size}
            columns |= {key: one for key, one in vars(found).items() if key.startswith(SPECTRAL)}
            columns |= estimates(result.summary(), *SUMMARISED)
            rows[name] = stack([columns | {"tension_bias": result.tension_bias}])

        # The push that gives the breaking links' rms height, in a straight line against its square.
        height, low, high = (inputs.results[name].rms_height for name in ("breaking", *PUSHES))
        share = (height**2 - low**2) / (high**2 - low**2)
        push = np.sqrt(max((1 - share) * PUSHES[0] ** 2 + share * PUSHES[1] ** 2, 0))
        weaker, stronger = (rows[name].set_index("frequency") for name in PUSHES)
        one, other = weaker.align(stronger, "inner")  # their steps, and so frequencies, may differ
        matched = {"series": "pushing", "of": of, "push": push, "frequency": one.index}
        for key in (*SPECTRAL, *SUMMARISED):
            matched[key] = (1 - share) * one[key] + share * other[key]
            errors = (1 - share) * one[f"{key}_error"], share * other[f"{key}_error"]
            matched[f"{key}_error"] = np.hypot(*errors)
        bias = abs(1 - share) * one.tension_bias + abs(share) * other.tension_bias
        matched |= {"rms_height": height, "tension_bias": bias}
        yield from (rows["intact"], rows["breaking"], matched, *(rows[name] for name in PUSHES))


@Product.figure(_energy_table, _energy_cases, made="on request")
def effective_energy(table: Table) -> "style.Figure":
    """The {lattice} net under the cell's bare tension, with half the links switched at any time and
    k_c + k_d = 100 /s. In the paper's mechanism they break. In the other they stay whole and push,
    just hard enough for the same rms height. The effective energy of (a) the longest mode and (b)
    one point's height, where it is known to 20%. (c) The size of the mode's response."""
    figure, (mode, point, response) = panels(3)
    point.sharex(mode)

    def label(series: str, push: float) -> str:
        return f"pushing, {push:.0f} $k_BT$/µm" if series == "pushing" else series

    rows = table.query("series != 'simulated push'")
    draw = partial(plot, table=rows, x="frequency", by=["series", "push"], label=label, joined=True)
    # Far below a mode's own rate the response has almost no imaginary part to divide by.
    known = "effective_energy_error < 0.2 * effective_energy"
    draw(mode, y="effective_energy", where=f"of == 'mode' and {known}", title="longest mode")
    draw(point, y="effective_energy", where=f"of == 'point' and {known}", title="one point")
    draw(response, y="response", where="of == 'mode'", title="longest mode", ylim=(0, None))
    return with_legend(figure)


# Can any τ_cd give the paper's 20% effect of viscosity on the rms height? If D falls as 1/η, a
# thicker fluid slows the membrane and the anchors alike, which is exactly the same as faster links.
# So one curve of the height against the rate answers for every viscosity.
STEP = 10 ** (1 / 3)  # from one rate to the next
RATES = tuple(2 * STEP**power for power in range(12))  # k_c + k_d in 1/s
FACTORS = (10.0, 2.3)  # with a cytoplasm of 6 mPa s, an outer fluid of 10 in place of 1 gives 2.3
CHECKED = RATES[5]
# Weak links, of which about two fifths are intact either way, at similar rates.
CONTROLS = {
    "driven": {"weak": 0.3, "p": 0.4, "k_d": 100},
    "detailed balance": {"weak": 0.3, "p": 0.95, "k_d": 100, "drive": 0},
}


def _drop_cases(study: Study) -> dict[tuple[str | float, float], Case]:
    """Under the rate or the control's name, and the factor on the viscosity."""
    links: dict[str | float, dict[str, Any]] = {r: cell_links(study, 1 / r) for r in RATES}
    found = {}
    for name, one in (links | CONTROLS).items():
        found[name, 1.0] = case = patch_case(study, STRIP_WIDTH, one, error=1.5)
        if name == CHECKED or name in CONTROLS:
            found[name, 10.0] = thickened(case, 10, 10)
    return found


def _drop_table(inputs: Inputs) -> Iterator[Row]:
    study, length = inputs.study, inputs.study.cell.length
    heights = {label: height_from_strip(run, length) for label, run in inputs.results.items()}
    values, errors = np.transpose([heights[rate, 1.0] for rate in RATES])
    for factor in FACTORS:
        steps, part = divmod(round(np.log(factor) / np.log(STEP), 9), 1)
        for first, rate in enumerate(RATES[:-3]):  # between two rates, straight in their logarithm
            weights = np.zeros(len(RATES) + 1)
            weights[first + int(steps) + np.arange(2)] = 1 - part, part
            thick = weights[:-1] @ values, float(np.linalg.norm(weights[:-1] * errors))
            drop = height_drop(heights[rate, 1.0], thick)
            yield {"series": "faster links", "factor": factor, "rate": rate, **drop}
        if study.network.diffusion:  # the effective medium, which is a theory of moving anchors
            p, net = cell_links(study, 1)["p"], Net(study.network)
            rates = np.geomspace(RATES[0], RATES[-4], 40)
            added = np.array([[net.tension(p, 1 / (s * r)) for r in rates] for s in (1, factor)])
            tension = study.cell.tension + added
            before, after = theory.rms_height_sum(tension, study.membrane.kappa, length, 0.056)
            drops = 100 * (1 - after / before)
            yield {"series": "theory", "factor": factor, "rate": rates, "drop": drops}
    for name in (CHECKED, *CONTROLS):
        row = {"series": "thicker fluid", "rate": name} if name == CHECKED else {"series": name}
        yield {**row, "factor": 10, **height_drop(heights[name, 1.0], heights[name, 10.0])}


@Product.figure(
    _drop_table, _drop_cases, made="on request", gaussian_theory=True, only_for="hexagonal"
)
def viscosity_effect(table: Table) -> "style.Figure":
    """The drop of the rms height when the viscosity rises, for the paper's cell at each rate, with
    D ∝ 1/η and by the paper's route through a strip. (a) Ten times the viscosity, and the 2.3 times
    that a tenfold thicker outer fluid gives. Points come from runs at faster rates; lines
    are the effective medium; the star is a run at the higher viscosity itself. (b) Ten times the
    viscosity for weak links that are driven, and for links in detailed balance."""
    figure, (curves, controls) = panels(2, sharey=True, width_ratios=(3, 1))
    faster = table.query("series in ('faster links', 'theory')")
    plot(curves, faster, "rate", "drop", "factor", r"$\eta \times {:g}$".format)
    direct = table.query("series == 'thicker fluid'")
    style.points(curves, direct, "rate", "drop", label="in the thicker fluid itself", **STAR)
    curves.axhline(20, label="the paper's 20%", **GUIDE)
    weak = table[table.series.isin(CONTROLS)]
    style.points(controls, weak.assign(x=range(len(weak))), "x", "drop", **style.look(2))
    name_places(controls, [name.replace(" ", "\n") for name in weak.series])
    controls.axhline(0, **GUIDE)
    return with_legend(figure)


LEFT_BREAKING = 0.001  # k_d/k_c without ATP
# In units of 1/k_c: the times after ATP is removed, and after it is given back.
REMOVED, GIVEN_BACK = (0, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2), (0.1, 0.2, 0.3, 0.45, 0.7)
# Fast links are followed for longer than that, since the membrane lags behind them. Each has that
# factor, and the error of its rms heights as a multiple of relative_error.
FOLLOWED = {SLOW_FIT: (1, 12), FAST_FIT: (6, 5)}


def _transient_cases(study: Study) -> dict[str, Case]:
    """ATP sets the rate of breaking and leaves that of rejoining, as in the paper's Eq. 34."""
    found = {}
    for name, (span, error) in FOLLOWED.items():
        links = fitted_links(study)[name]
        k_c = links["k_d"] * links["p"] / (1 - links["p"])
        unit = rounded(span / k_c, 1)
        times = (unit * np.append(REMOVED, np.add(REMOVED[-1], GIVEN_BACK))).round(12).tolist()
        without = {"time": 0, "p": 1 / (1 + LEFT_BREAKING), "k_d": LEFT_BREAKING * k_c}
        case = _in_the_cell(
            study,
            links=links | {"schedule": [without, links | {"time": times[len(REMOVED) - 1]}]},
            record={"times": times},
            sampling={"time_step": None, "rms_error": error * study.relative_error},
        )
        found[name] = loosely(case, replicas=12)
    return found


def _transient_table(inputs: Inputs) -> Iterator[Row]:
    for name, result in inputs.results.items():
        found, (_, back) = result.transient(), result.case.links.schedule or ()
        atp = np.where((found.time == 0) | (found.time > back.time), inputs.study.cell.atp, 0)
        yield {"series": name, "atp": atp, **vars(found)}


@Product.figure(_transient_table, _transient_cases)
def atp_transient(table: Table) -> "style.Figure":
    """The {lattice} net in its box of about 1 µm, under the cell's bare tension. ATP is removed at
    the first grey line, which stops the breaking, and is given back at the second. Above is the rms
    height, and below the share of intact links. Lines join the points."""
    shown = {}
    for name, rows in table.groupby("series", sort=False):
        shown[name] = rows, [0, rows.query("atp == 0").time.max()]
    return draw_transients(shown)


# A patch that is curved as a cell is: do the paper's links heat it, and does viscosity matter?
RECORD = {"lags": 1200, "lag_time": 0.0025, "modes": 1}  # which spans 1 to 100 Hz
HEATING_STEPS = 130_000  # for each replica, at a relative_error of 0.002
FLAT_SHARE = 0.25  # of those steps, for the flat controls


def _heating_cases(study: Study) -> dict[tuple[str, float | None], Case]:
    found = {}
    half = {"half intact": {"p": 0.5, "k_d": rounded(1 / study.cell.tau_cd, 6)}}
    for name, links in (fitted_links(study) | half).items():
        for radius, share in [(study.cell.radius, 1), (None, FLAT_SHARE)]:
            membrane = {"tension": study.cell.tension, "radius": radius}
            case = study.case(Layout(), links=links, membrane=membrane, record=RECORD)
            case = in_box(with_replicas(case, 16), sound_length(study))
            found[name, radius] = with_steps(study, case, share * HEATING_STEPS)
    return found


def _heating_table(inputs: Inputs) -> Iterator[Row]:
    for (name, radius), result in inputs.results.items():
        found, summary = result.response(), result.summary()
        yield {
            "series": name,
            "curvature": 1 / (radius or np.inf),
            "k": 2 * np.pi / summary["tension_wavelength"],
            "frequency": found.frequency,
            **estimates(vars(found), "effective_energy"),
            **estimates(summary, "tension", "dissipation", "work_per_cycle"),
        }


@Product.figure(_heating_table, _heating_cases, made="on request", only_for="hexagonal")
def curved_heating(table: Table) -> "style.Figure":
    """The effective energy of the longest wave for which the model holds, kR = 6, on a strip of the
    hexagonal net under the cell's bare tension: (a) with the cell's radius, and (b) flat. Points
    are shown where it is known to 25%. In equilibrium it is 1."""
    figure, axes = panels(2, sharex=True, sharey=True)
    known = "effective_energy_error < 0.25 * effective_energy"
    for one, (curvature, rows) in zip(axes, table.groupby("curvature", sort=False), strict=True):
        plot(one, rows, "frequency", "effective_energy", where=known, joined=True, yscale="log")
        one.set_title(f"$R = {1 / curvature:g}$ µm" if curvature else "flat")
        one.axhline(1, **GUIDE)
    return with_legend(figure)


# The factors on the viscosity and on 1/D. A tenfold thicker outer fluid raises the mean 2.3 times.
FLUIDS = {"η × 10": (10, 1), "η × 10, D / 10": (10, 10), "η × 2.3": (2.3, 1)}
OWN_FLUID = "η"
PATCH_ERROR = 2.5  # of the smaller patches' rms heights, as a multiple of relative_error


def _curved_cases(study: Study) -> dict[tuple[str, str], Case]:
    """Under the patch's and the fluid's names."""
    cell, links, found = study.cell, fitted_links(study), {}
    short, curved = sound_length(study), cell.radius
    patches = [(SLOW_FIT, None, short), (SLOW_FIT, curved, short), (SLOW_FIT, curved, cell.length)]
    patches += [(name, curved, short) for name in links if name != SLOW_FIT]
    for name, radius, length in patches:
        error = PATCH_ERROR * study.relative_error * (length / short) ** 2
        case = study.case(
            Layout(),
            links=links[name],
            membrane={"tension": cell.tension, "radius": radius},
            sampling={"tension_error": 1e9, "rms_error": error},
        )
        case = in_box(case, length, square=True)
        patch = f"{name}, {'curved' if radius else 'flat'}, {max(case.network.box):.1f} µm"
        found[patch, OWN_FLUID] = case
        found |= {(patch, fluid): thickened(case, *factors) for fluid, factors in FLUIDS.items()}
    return found


def _curved_table(inputs: Inputs) -> Iterator[Row]:
    heights = {key: (run.rms_height, run.rms_height_error) for key, run in inputs.results.items()}
    for (patch, fluid), (height, error) in heights.items():
        drop = height_drop(heights[patch, OWN_FLUID], (height, error))
        if fluid == OWN_FLUID:
            drop["drop_error"] = 0.0
        names = {"patch": patch, "fluid": fluid}
        yield {**names, "rms_height": height, "rms_height_error": error, **drop}


@Product.figure(_curved_table, _curved_cases, made="on request", only_for="hexagonal")
def curved_viscosity(table: Table) -> "style.Figure":
    """The drop of a whole square patch's rms height in a thicker fluid, under the cell's bare
    tension. The smaller patches have only waves for which the curved model holds. The largest is
    the paper's, for whose longest waves the model is wrong by about 15%."""
    figure, (axes,) = style.panels(style.TWO_COLUMNS, 3.5)
    rows = table[table.fluid != OWN_FLUID]
    places, patches = rows.patch.factorize()
    plot(axes, rows.assign(x=places + 0.18 * (rows.fluid.factorize()[0] - 1)), "x", "drop", "fluid")
    name_places(axes, [name.replace(", ", "\n", 1) for name in patches])
    axes.axhline(0, **GUIDE)
    axes.axhline(20, linestyle="--", label="the paper's 20%", **GUIDE)
    return with_legend(figure)
