"""How the rms height answers when ATP is removed and given back, for slow and for fast links.

ATP sets the rate of breaking and leaves that of rejoining, as in the paper's Eq. 34.
"""

import numpy as np

from ...model.case import Case
from ...plots import style
from ...plots.transients import draw_transients
from ...study.product import Inputs, Product
from ...study.settings import Study
from ...tables import Table, column, distinct, from_columns, select
from .nets import FAST_FIT, SLOW_FIT, loosely, nets

CAPTION = (
    "The {lattice} net in its box of about 1 µm, under the cell's bare tension. ATP is removed at "
    "the first grey line, which stops the breaking, and is given back at the second. Above is the "
    "rms height, and below the share of intact links. Lines join the points."
)
LEFT_BREAKING = 0.001  # k_d/k_c without ATP
# In units of 1/k_c: the times after ATP is removed, and after it is given back.
REMOVED, GIVEN_BACK = (0, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2), (0.1, 0.2, 0.3, 0.45, 0.7)
# Fast links are followed for longer than that, since the membrane lags behind them. Each has that
# factor, and the error of its rms heights as a multiple of relative_error.
SHOWN = {SLOW_FIT: (1, 12), FAST_FIT: (6, 5)}


def _cases(study: Study) -> dict[str, Case]:
    found = {}
    for name, (span, error) in SHOWN.items():
        links = nets(study)[name]
        k_c = links["k_d"] * links["p"] / (1 - links["p"])
        unit = float(f"{span / k_c:.1g}")
        times = (unit * np.append(REMOVED, np.add(REMOVED[-1], GIVEN_BACK))).round(12).tolist()
        without = {"time": 0, "p": 1 / (1 + LEFT_BREAKING), "k_d": LEFT_BREAKING * k_c}
        case = study.case(
            study.box(study.lattice),
            links=links | {"schedule": [without, links | {"time": times[len(REMOVED) - 1]}]},
            membrane={"tension": study.cell.tension},
            record={"times": times},
            sampling={"time_step": None, "rms_error": error * study.relative_error},
        )
        found[name] = loosely(case, replicas=12)
    return found


def _table(inputs: Inputs) -> Table:
    rows = []
    for name, result in inputs.results.items():
        found, (_, back) = result.transient(), result.case.links.schedule or ()
        with_atp = (found.time == 0) | (found.time > back.time)
        rows += from_columns(series=name, atp=inputs.study.cell.atp * with_atp, **vars(found))
    return rows


def draw(table: Table) -> "style.Figure":
    shown = {}
    for name in distinct(table, "series"):
        rows = select(table, series=name)
        shown[name] = rows, [0, column(select(rows, atp=0), "time").max()]
    return draw_transients(shown)


def products(study: Study) -> list[Product]:
    return [Product("atp_transient", _table, CAPTION.format(lattice=study.lattice), draw, _cases)]
