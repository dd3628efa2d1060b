"""Two ways to the same rms height: links that break, and links that push instead."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import style
from ...model.case import Case
from ...style import DASHES, look, points
from ...tables import Row, Table, from_columns, select
from ..product import Inputs, Product, with_steps
from ..settings import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...result import Result

CAPTION = (
    "The longest mode of the {lattice} net under the cell's bare tension, with half the links "
    "switched at any time and k_c + k_d = 100 /s. In the paper's mechanism they break. In the "
    "other they stay whole and push, just hard enough for the same rms height. (a) The effective "
    "energy. (b) The size of the response to a force."
)
SWITCHING = {"p": 0.5, "k_d": 50}
# What a push adds to any mean square grows as its square, so two pushes give the one that matches.
PUSHES = (10.0, 20.0)  # kT/µm
RECORD = {"lags": 200, "lag_time": 4e-4, "modes": 1}
STEPS = 60_000  # for each replica, at the default error
SHOWN = ("effective_energy", "response", "psd")
SUMMARISED = ("rms_height", "tension", "dissipation", "kurtosis")


def _cases(study: Study) -> dict[str | float, Case]:
    links: dict[str | float, dict[str, Any]] = {"intact": {}, "breaking": SWITCHING}
    links |= {push: SWITCHING | {"weak": 1, "push": push} for push in PUSHES}
    box, membrane = study.box(study.lattice), {"tension": study.cell.tension}
    return {
        name: with_steps(study, study.case(box, links=one, membrane=membrane, record=RECORD), STEPS)
        for name, one in links.items()
    }


def _rows(series: str, result: "Result") -> Table:
    """A row a frequency. Each also has the run's rms height and other single numbers."""
    found, summary = result.response(), result.summary()
    size = np.hypot(found.real, found.imaginary)
    error = np.hypot(found.real * found.real_error, found.imaginary * found.imaginary_error) / size
    columns = {name: getattr(found, name) for name in vars(found) if name.startswith(SHOWN)}
    columns |= {key: summary[key] for name in SUMMARISED for key in (name, f"{name}_error")}
    names = {"series": series, "push": result.case.links.push, "frequency": found.frequency}
    return from_columns(**names, response=size, response_error=error, **columns)


def _matched(weaker: Table, stronger: Table, height: float) -> Table:
    """The rows at the push that gives this rms height, in a straight line against its square."""
    squares = [rows[0]["rms_height"] ** 2 for rows in (weaker, stronger)]
    share, rows = (height**2 - squares[0]) / (squares[1] - squares[0]), []
    push = np.sqrt(max((1 - share) * PUSHES[0] ** 2 + share * PUSHES[1] ** 2, 0))
    for one in weaker:  # the two runs' steps, and so their frequencies, may differ
        for other in select(stronger, frequency=one["frequency"]):
            row: Row = {"series": "pushing", "push": push, "frequency": one["frequency"]}
            for name in (*SHOWN, *SUMMARISED):
                row[name] = (1 - share) * one[name] + share * other[name]
                errors = (1 - share) * one[f"{name}_error"], share * other[f"{name}_error"]
                row[f"{name}_error"] = np.hypot(*errors)
            rows.append(row | {"rms_height": height})
    return rows


def _table(inputs: Inputs) -> Table:
    results = inputs.results
    pushed = [_rows("simulated push", results[push]) for push in PUSHES]
    matched = _matched(pushed[0], pushed[1], results["breaking"].rms_height)
    plain = _rows("intact", results["intact"]) + _rows("breaking", results["breaking"])
    return [*plain, *matched, *pushed[0], *pushed[1]]


def draw(table: Table) -> "Figure":
    figure, (energy, response) = style.panels(style.TWO_COLUMNS, 3.1, 1, 2)
    for index, series in enumerate(("intact", "breaking", "pushing")):
        rows = select(table, series=series)
        label = f"pushing, {rows[0]['push']:.0f} $k_BT$/µm" if series == "pushing" else series
        marks = look(index) | {"linestyle": DASHES[index], "linewidth": 0.6, "label": label}
        # Far below a mode's own rate the response has almost no imaginary part to divide by.
        known = [
            row for row in rows if row["effective_energy_error"] < 0.3 * row["effective_energy"]
        ]
        points(energy, known, "frequency", "effective_energy", **marks)
        points(response, rows, "frequency", "response", **marks)
    energy.set(xscale="log", xlabel="frequency (Hz)", ylabel="effective energy ($k_BT$)")
    response.set(xscale="log", yscale="log", xlabel="frequency (Hz)")
    response.set_ylabel(r"$|\chi|$ (µm$^2$/$k_BT$)")
    energy.legend()
    style.letter([energy, response])
    return figure


def products(study: Study) -> list[Product]:
    caption = CAPTION.format(lattice=study.lattice)
    return [Product("effective_energy", _table, caption, draw=draw, cases=_cases, on_request=True)]
