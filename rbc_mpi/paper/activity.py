"""Active links, beyond the paper: their cost, their heating, viscosity, and the loss of ATP."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..planning.scales import scales_of
from ..plots import style
from ..plots.runs import draw_transients
from ..plots.style import DASHES, GREY, INK, joined, look, points
from ..study.product import (
    Inputs,
    Product,
    nominal_tension,
    rounded,
    with_error,
    with_errors,
    with_steps,
)
from ..study.settings import Study
from ..tables import Row, Table, stack
from ..theory.net import Net
from . import cell
from .measured import MEASURES


def _in_the_cell(study: Study, **changes: Any) -> Case:
    """The study's main box under the cell's bare tension."""
    return study.case(study.box(study.lattice), membrane={"tension": study.cell.tension}, **changes)


ONE_ATP = 20.0  # kT


def _cost_cases(study: Study) -> dict[tuple[str, float], Case]:
    found, fit = {}, cell.cell_links(study, study.cell.tau_cd)["p"]
    nets = {"the paper's fit": {"p": fit}, "half intact": {"p": 0.5}, "weak links": cell.WEAK_LINKS}
    for name, links in nets.items():
        for rate in (0.4, 2, 10, 50, 250, 1250, 6250):  # k_c + k_d in 1/s; the paper's fit has 2
            case = _in_the_cell(
                study,
                links=links | {"k_d": rounded(rate * (1 - links["p"]), 6)},
                sampling={} if study.sampling.realizations else {"replicas": 8 if rate < 2 else 16},
            )
            found[name, rate] = with_error(case, 3 * study.relative_error)
    return found


def _cost_table(inputs: Inputs) -> Iterator[Row]:
    for (name, rate), result in inputs.results.items():
        links = result.case.links
        found = with_errors(result.summary(), "dissipation", "work_per_cycle", "tension")
        yield {"series": name, "p": links.p, "weak": links.weak, "rate": rate, **found}


@Product.figure(_cost_table, _cost_cases, made="on request")
def dissipation(table: Table) -> "style.Figure":
    """The {lattice} net under the cell's bare tension. (a) The dissipation. The grey line is about
    what the abstract of Di Terlizzi et al.'s preprint (arXiv:2302.08565v1) gives for red cells. (b)
    The work that one link's breaking and rejoining does on the net. The grey line is about what one
    ATP gives."""
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2)
    measured = MEASURES["dissipation"].value
    panels = [
        ("dissipation", "dissipation ($k_BT$ / s µm$^2$)", measured, "measured"),
        ("work_per_cycle", "work for each cycle ($k_BT$)", ONE_ATP, "one ATP"),
    ]
    for one, (key, label, level, mark) in zip(axes, panels, strict=True):
        for index, ((name, p), rows) in enumerate(table.groupby(["series", "p"], sort=False)):
            points(one, rows, "rate", key, label=f"{name}, $p = {p:.2g}$", **joined(index))
        one.axhline(level, color=GREY, lw=0.8, zorder=0, label=mark)
        one.set(xscale="log", yscale="log", xlabel=style.SWITCHING_RATE, ylabel=label)
        one.legend()
    style.letter(axes)
    return figure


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
    cases = {}
    for name, one in links.items():
        case = _in_the_cell(
            study, links=one, record={"lags": lags, "lag_time": lag_time, "modes": 1}
        )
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
            columns |= {
                key: values for key, values in vars(found).items() if key.startswith(SPECTRAL)
            }
            columns |= with_errors(result.summary(), *SUMMARISED)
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
    figure, (mode, point, response) = style.panels(8.0, 2.9, 1, 3)
    for index, series in enumerate(("intact", "breaking", "pushing")):
        rows = table[table.series == series]
        label = f"pushing, {rows.push.iloc[0]:.0f} $k_BT$/µm" if series == "pushing" else series
        marks = joined(index) | {"label": label}
        # Far below a mode's own rate the response has almost no imaginary part to divide by.
        known = rows.query("effective_energy_error < 0.2 * effective_energy")
        for axes, of in [(mode, "mode"), (point, "point")]:
            points(axes, known[known.of == of], "frequency", "effective_energy", **marks)
        points(response, rows.query("of == 'mode'"), "frequency", "response", **marks)
    for axes, title in [(mode, "longest mode"), (point, "one point"), (response, "longest mode")]:
        axes.set(xscale="log", xlabel="frequency (Hz)", title=title)
        axes.set_ylabel("effective energy ($k_BT$)")
    point.sharex(mode)
    response.set(ylabel=r"$|\chi|$ (µm$^2$/$k_BT$)", ylim=(0, None))
    response.legend(loc="lower left")
    style.letter([mode, point, response])
    return figure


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
    links: dict[str | float, dict[str, Any]] = {r: cell.cell_links(study, 1 / r) for r in RATES}
    found = {}
    for name, one in (links | CONTROLS).items():
        found[name, 1.0] = case = cell.patch_case(study, cell.STRIP_WIDTH, one, error=1.5)
        if name == CHECKED or name in CONTROLS:
            found[name, 10.0] = cell.thickened(case, 10, 10)
    return found


def _drop_table(inputs: Inputs) -> Iterator[Row]:
    study, length = inputs.study, inputs.study.cell.length
    heights = {label: cell.height_from_strip(run, length) for label, run in inputs.results.items()}
    values, errors = np.transpose([heights[rate, 1.0] for rate in RATES])
    for factor in FACTORS:
        steps, part = divmod(round(np.log(factor) / np.log(STEP), 9), 1)
        for first, rate in enumerate(RATES[:-3]):  # between two rates, straight in their logarithm
            weights = np.zeros(len(RATES) + 1)
            weights[first + int(steps) + np.arange(2)] = 1 - part, part
            thick = weights[:-1] @ values, float(np.linalg.norm(weights[:-1] * errors))
            drop = cell.height_drop(heights[rate, 1.0], thick)
            yield {"series": "faster links", "factor": factor, "rate": rate, **drop}
        if study.network.diffusion:  # the effective medium, which is a theory of moving anchors
            p, net = cell.cell_links(study, 1)["p"], Net(study.network)
            rates = np.geomspace(RATES[0], RATES[-4], 40)
            added = np.array([[net.tension(p, 1 / (s * r)) for r in rates] for s in (1, factor)])
            tension = study.cell.tension + added
            before, after = theory.rms_height_sum(tension, study.membrane.kappa, length, 0.056)
            drops = 100 * (1 - after / before)
            yield {"series": "theory", "factor": factor, "rate": rates, "drop": drops}
    for name in (CHECKED, *CONTROLS):
        row = {"series": "thicker fluid", "rate": name} if name == CHECKED else {"series": name}
        yield {**row, "factor": 10, **cell.height_drop(heights[name, 1.0], heights[name, 10.0])}


@Product.figure(
    _drop_table, _drop_cases, made="on request", gaussian_theory=True, only_for="hexagonal"
)
def viscosity_effect(table: Table) -> "style.Figure":
    """The drop of the rms height when the viscosity rises, for the paper's cell at each rate, with
    D ∝ 1/η and by the paper's route through a strip. (a) Ten times the viscosity, and the 2.3 times
    that a tenfold thicker outer fluid gives. Points come from runs at faster rates; dotted lines
    are the effective medium; the star is a run at the higher viscosity itself. (b) Ten times the
    viscosity for weak links that are driven, and for links in detailed balance."""
    figure, (curves, controls) = style.panels(6.4, 3.3, 1, 2, sharey=True, width_ratios=(3, 1))
    for index, (factor, rows) in enumerate(table.groupby("factor", sort=False)):
        marks = look(index) | {"label": rf"$\eta \times {factor:g}$"}
        points(curves, rows.query("series == 'faster links'"), "rate", "drop", **marks)
        dotted = {"color": marks["color"], "linestyle": DASHES[2]}
        style.line(curves, rows.query("series == 'theory'"), "rate", "drop", **dotted)
    star = {"color": INK, "marker": "*", "markersize": 7, "label": "in the thicker fluid itself"}
    points(curves, table.query("series == 'thicker fluid'"), "rate", "drop", **star)
    curves.axhline(20, color=GREY, lw=0.8, label="the paper's 20%")
    curves.set(xscale="log", xlabel=style.SWITCHING_RATE, ylabel="drop of the rms height (%)")
    curves.legend(loc="upper left", bbox_to_anchor=(0, 0.93))
    for place, name in enumerate(CONTROLS):
        points(
            controls, table[table.series == name].assign(x=place), "x", "drop", **look(2 + place)
        )
    controls.axhline(0, color=GREY, lw=0.6, zorder=0)
    controls.set_xticks(range(len(CONTROLS)), [name.replace(" ", "\n") for name in CONTROLS])
    controls.set_xlim(-0.6, len(CONTROLS) - 0.4)
    style.letter([curves, controls])
    return figure


LEFT_BREAKING = 0.001  # k_d/k_c without ATP
# In units of 1/k_c: the times after ATP is removed, and after it is given back.
REMOVED, GIVEN_BACK = (0, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2), (0.1, 0.2, 0.3, 0.45, 0.7)
# Fast links are followed for longer than that, since the membrane lags behind them. Each has that
# factor, and the error of its rms heights as a multiple of relative_error.
FOLLOWED = {cell.SLOW_FIT: (1, 12), cell.FAST_FIT: (6, 5)}


def _transient_cases(study: Study) -> dict[str, Case]:
    """ATP sets the rate of breaking and leaves that of rejoining, as in the paper's Eq. 34."""
    found = {}
    for name, (span, error) in FOLLOWED.items():
        links = cell.fitted_links(study)[name]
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
        found[name] = cell.loosely(case, replicas=12)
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
