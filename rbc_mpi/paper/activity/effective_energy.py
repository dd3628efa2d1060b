"""Two ways to the same rms height: links that break, and links that push instead."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...model.case import Case
from ...planning.scales import scales_of
from ...plots import style
from ...plots.style import joined, points
from ...study.expected import nominal_tension
from ...study.product import Inputs, Product, with_steps
from ...study.settings import Study
from ...tables import Row, Table, from_columns, select

if TYPE_CHECKING:
    from ...result import Result

CAPTION = (
    "The {lattice} net under the cell's bare tension, with half the links switched at any time and "
    "k_c + k_d = 100 /s. In the paper's mechanism they break. In the other they stay whole and "
    "push, just hard enough for the same rms height. The effective energy of (a) the longest mode "
    "and (b) one point's height, where it is known to 20%. (c) The size of the mode's response."
)
SWITCHING = {"p": 0.5, "k_d": 50}
# What a push adds to any mean square grows as its square, so two pushes give the one that matches.
PUSHES = (10.0, 20.0)  # kT/µm
WINDOW, MOST_LAGS = 0.24, 1000  # s: two dozen times the links' memory
STEPS = 50_000  # for each replica, at the default error
# Of σ(1). The usual bound would give a push a tenth of the others' step, and so of their time,
# for the sake of a σ that the figure does not show.
PUSHED_BIAS = 0.01
SHOWN = ("effective_energy", "response", "psd")
SUMMARISED = ("rms_height", "tension", "dissipation", "kurtosis")


def _cases(study: Study) -> dict[str | float, Case]:
    links: dict[str | float, dict[str, Any]] = {"intact": {}, "breaking": SWITCHING}
    links |= {push: SWITCHING | {"weak": 1, "push": push} for push in PUSHES}
    box, membrane = study.box(study.lattice), {"tension": study.cell.tension}
    lag_time = float(f"{scales_of(study.case(box, membrane=membrane)).membrane_time / 3:.2g}")
    lags = min(max(round(WINDOW / lag_time), 100), MOST_LAGS)
    record = {"lags": lags, "lag_time": lag_time, "modes": 1}
    cases = {}
    for name, one in links.items():
        case = study.case(box, links=one, membrane=membrane, record=record)
        if name in PUSHES and case.sampling.tension_bias is None:
            allowed = float(f"{PUSHED_BIAS * nominal_tension(case):.3g}")
            case = case.changed(sampling={"tension_bias": allowed})
        cases[name] = with_steps(study, case, STEPS)
    return cases


def _rows(series: str, result: "Result", of: str) -> Table:
    """A row a frequency. Each also has the run's rms height and other single numbers."""
    found, summary = result.response(point=of == "point"), result.summary()
    size = np.hypot(found.real, found.imaginary)
    error = np.hypot(found.real * found.real_error, found.imaginary * found.imaginary_error) / size
    columns = {name: getattr(found, name) for name in vars(found) if name.startswith(SHOWN)}
    columns |= {key: summary[key] for name in SUMMARISED for key in (name, f"{name}_error")}
    columns["tension_bias"] = result.tension_bias
    names = {"series": series, "of": of, "push": result.case.links.push}
    names["frequency"] = found.frequency
    return from_columns(**names, response=size, response_error=error, **columns)


def _matched(weaker: Table, stronger: Table, height: float) -> Table:
    """The rows at the push that gives this rms height, in a straight line against its square."""
    squares = [rows[0]["rms_height"] ** 2 for rows in (weaker, stronger)]
    share, rows = (height**2 - squares[0]) / (squares[1] - squares[0]), []
    push = np.sqrt(max((1 - share) * PUSHES[0] ** 2 + share * PUSHES[1] ** 2, 0))
    for one in weaker:  # the two runs' steps, and so their frequencies, may differ
        frequency = one["frequency"]
        for other in select(stronger, frequency=frequency):
            row: Row = {"series": "pushing", "of": one["of"], "push": push, "frequency": frequency}
            for name in (*SHOWN, *SUMMARISED):
                row[name] = (1 - share) * one[name] + share * other[name]
                errors = (1 - share) * one[f"{name}_error"], share * other[f"{name}_error"]
                row[f"{name}_error"] = np.hypot(*errors)
            bias = abs(1 - share) * one["tension_bias"] + abs(share) * other["tension_bias"]
            rows.append(row | {"rms_height": height, "tension_bias": bias})
    return rows


def _table(inputs: Inputs) -> Table:
    results, rows = inputs.results, []
    for of in ("mode", "point"):
        weaker, stronger = (_rows("simulated push", results[push], of) for push in PUSHES)
        rows += _rows("intact", results["intact"], of) + _rows("breaking", results["breaking"], of)
        rows += _matched(weaker, stronger, results["breaking"].rms_height) + weaker + stronger
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (mode, point, response) = style.panels(8.0, 2.9, 1, 3)
    for index, series in enumerate(("intact", "breaking", "pushing")):
        rows = select(table, series=series)
        label = f"pushing, {rows[0]['push']:.0f} $k_BT$/µm" if series == "pushing" else series
        marks = joined(index) | {"label": label}
        # Far below a mode's own rate the response has almost no imaginary part to divide by.
        known = [r for r in rows if r["effective_energy_error"] < 0.2 * r["effective_energy"]]
        for axes, of in [(mode, "mode"), (point, "point")]:
            points(axes, select(known, of=of), "frequency", "effective_energy", **marks)
        points(response, select(rows, of="mode"), "frequency", "response", **marks)
    for axes, title in [(mode, "longest mode"), (point, "one point"), (response, "longest mode")]:
        axes.set(xscale="log", xlabel="frequency (Hz)", title=title)
        axes.set_ylabel("effective energy ($k_BT$)")
    point.sharex(mode)
    response.set(ylabel=r"$|\chi|$ (µm$^2$/$k_BT$)", ylim=(0, None))
    response.legend(loc="lower left")
    style.letter([mode, point, response])
    return figure


def products(study: Study) -> list[Product]:
    caption = CAPTION.format(lattice=study.lattice)
    return [Product("effective_energy", _table, caption, draw, _cases, on_request=True)]
