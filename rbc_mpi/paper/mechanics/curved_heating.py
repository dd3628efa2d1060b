"""Does the paper's mechanism heat the membrane, if the patch is curved as a cell is?"""

import numpy as np

from ...model.case import Case
from ...model.network import Layout
from ...plots import style
from ...plots.style import GREY, joined, points
from ...study.product import Inputs, Product, with_steps
from ...study.settings import Study
from ...tables import Table, distinct, from_columns, select
from .nets import in_box, nets, sound_length

CAPTION = (
    "The effective energy of the longest wave for which the model holds, kR = 6, on a strip of the "
    "hexagonal net under the cell's bare tension: (a) with the cell's radius, and (b) flat. Points "
    "are shown where it is known to 25%. In equilibrium it is 1."
)
RECORD = {"lags": 1200, "lag_time": 0.0025, "modes": 1}  # which spans 1 to 100 Hz
STEPS = 130_000  # for each replica, at a relative_error of 0.002
FLAT_SHARE = 0.25  # of those steps, for the flat controls
SUMMARISED = ("tension", "dissipation", "work_per_cycle")


def _cases(study: Study) -> dict[tuple[str, float | None], Case]:
    found = {}
    half = {"half intact": {"p": 0.5, "k_d": float(f"{1 / study.cell.tau_cd:.6g}")}}
    for name, links in (nets(study) | half).items():
        for radius, share in [(study.cell.radius, 1), (None, FLAT_SHARE)]:
            membrane = {"tension": study.cell.tension, "radius": radius}
            sampling = {} if study.sampling.realizations else {"replicas": 16}
            parts = {"links": links, "membrane": membrane, "record": RECORD, "sampling": sampling}
            case = in_box(study.case(Layout(), "fsbd", **parts), sound_length(study))
            found[name, radius] = with_steps(study, case, share * STEPS)
    return found


def _table(inputs: Inputs) -> Table:
    rows = []
    for (name, radius), result in inputs.results.items():
        found, summary = result.response(), result.summary()
        columns = {key: getattr(found, key) for key in vars(found) if key.startswith(("fr", "eff"))}
        columns |= {key: summary[key] for one in SUMMARISED for key in (one, f"{one}_error")}
        k = 2 * np.pi / summary["tension_wavelength"]
        rows += from_columns(series=name, curvature=1 / (radius or np.inf), k=k, **columns)
    return rows


def draw(table: Table) -> "style.Figure":
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharex=True, sharey=True)
    known = [r for r in table if r["effective_energy_error"] < 0.25 * r["effective_energy"]]
    for one, curvature in zip(axes, distinct(table, "curvature"), strict=True):
        for index, name in enumerate(distinct(table, "series")):
            rows = select(known, series=name, curvature=curvature)
            points(one, rows, "frequency", "effective_energy", label=name, **joined(index))
        one.axhline(1, color=GREY, lw=0.6, zorder=0)
        title = f"$R = {1 / curvature:g}$ µm" if curvature else "flat"
        one.set(xscale="log", yscale="log", xlabel="frequency (Hz)", title=title)
    style.plain_log_ticks(axes[0].yaxis)
    axes[0].set_ylabel("effective energy ($k_BT$)")
    axes[1].legend()
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    figure = Product(
        "curved_heating", _table, CAPTION, draw, _cases, on_request=True, only_for="hexagonal"
    )
    return [figure]
