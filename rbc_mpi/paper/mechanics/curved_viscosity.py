"""Does curvature explain the paper's 20% effect of viscosity on the rms height?"""

from ...model.case import Case
from ...model.network import Layout
from ...plots import style
from ...plots.style import GREY, look, points
from ...study.product import Inputs, Product, ratio
from ...study.settings import Study
from ...tables import Table, distinct, select
from ..cell_patch import thickened
from .nets import SLOW_FIT, in_box, nets, sound_length

CAPTION = (
    "The drop of a whole square patch's rms height in a thicker fluid, under the cell's bare "
    "tension. The smaller patches have only waves for which the curved model holds. The largest is "
    "the paper's, for whose longest waves the model is wrong by about 15%."
)
# The factors on the viscosity and on 1/D. A tenfold thicker outer fluid raises the mean 2.3 times.
FLUIDS = {"η × 10": (10, 1), "η × 10, D / 10": (10, 10), "η × 2.3": (2.3, 1)}
ERROR = 2.5  # of the smaller patches' rms heights, as a multiple of relative_error


def _cases(study: Study) -> dict[tuple[str, str], Case]:
    """Under the patch's and the fluid's names. The study's own fluid has none."""
    cell, found = study.cell, {}
    short, curved = sound_length(study), cell.radius
    patches = [(SLOW_FIT, None, short), (SLOW_FIT, curved, short), (SLOW_FIT, curved, cell.length)]
    patches += [(name, curved, short) for name in nets(study) if name != SLOW_FIT]
    for name, radius, length in patches:
        error = ERROR * study.relative_error * (length / short) ** 2
        case = study.case(
            Layout(),
            links=nets(study)[name],
            membrane={"tension": cell.tension, "radius": radius},
            sampling={"tension_error": 1e9, "rms_error": error},
        )
        case = in_box(case, length, square=True)
        patch = f"{name}, {'curved' if radius else 'flat'}, {max(case.network.box):.1f} µm"
        found[patch, ""] = case
        found |= {(patch, fluid): thickened(case, *factors) for fluid, factors in FLUIDS.items()}
    return found


def _table(inputs: Inputs) -> Table:
    rows, heights = [], {k: (r.rms_height, r.rms_height_error) for k, r in inputs.results.items()}
    for (patch, fluid), (height, height_error) in heights.items():
        value, error = ratio(height, height_error, *heights[patch, ""])
        row = {"patch": patch, "fluid": fluid or "η", "rms_height": height}
        row |= {"rms_height_error": height_error, "drop": 100 * (1 - value)}
        rows.append(row | {"drop_error": 100 * error * bool(fluid)})
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (axes,) = style.panels(6.0, 3.3)
    patches = distinct(table, "patch")
    for index, fluid in enumerate(FLUIDS):
        rows = select(table, fluid=fluid)
        rows = [row | {"x": patches.index(row["patch"]) + 0.18 * (index - 1)} for row in rows]
        points(axes, rows, "x", "drop", label=fluid, **look(index))
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.axhline(20, color=GREY, lw=0.8, linestyle="--", label="the paper's 20%")
    axes.set_xticks(range(len(patches)), [name.replace(", ", "\n", 1) for name in patches])
    axes.set_ylabel("drop of the rms height (%)")
    axes.legend(loc="center right")
    return figure


def products(study: Study) -> list[Product]:
    figure = Product(
        "curved_viscosity", _table, CAPTION, draw, _cases, on_request=True, only_for="hexagonal"
    )
    return [figure]
