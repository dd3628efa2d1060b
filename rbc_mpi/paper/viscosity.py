"""The rms height against viscosity: by the paper's strip, and on the whole patch."""

from ..display import style
from ..display.style import GREY, joined, points
from ..model.case import Case
from ..study.product import Inputs, Product, ratio, tension_columns
from ..study.settings import Study
from ..tables import Table, column, select
from .cell_patch import STRIP_WIDTH, cell_links, height_from_strip, patch_case, thickened
from .overlays import with_overlay

CAPTION = (
    "The rms height over a decade of viscosity with slowly switching links, from the whole patch "
    "and by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed. (b) D falls "
    "as 1/η. Lines join the points."
)
FACTORS = (1, 2, 4, 10)  # of the study's viscosity
# Of a point's error, for its two runs; they add in squares. The run at the lowest viscosity serves
# six points and is among the quickest, so it costs least to make that one the more precise.
SHARES = (0.51, 0.86)
TITLES = {"fixed": "$D$ fixed", "scaled": r"$D \propto 1/\eta$"}
ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def _cases(study: Study) -> dict[tuple[str, str, int], Case]:
    links, found = cell_links(study, study.cell.tau_cd), {}
    # A point is the ratio of two runs. The strip's σ(k) is the noisier, and it is only the detour.
    for route, width, error in [("strip", STRIP_WIDTH, 1.27), ("patch", study.cell.length, 0.467)]:
        base, other = (patch_case(study, width, links, error * part) for part in SHARES)
        for law in TITLES:
            for factor in FACTORS:
                slower = factor if law == "scaled" else 1
                found[route, law, factor] = thickened(other if factor > 1 else base, factor, slower)
    return found


def _table(inputs: Inputs) -> Table:
    heights = {
        label: height_from_strip(result, inputs.study.cell.length)
        if label[0] == "strip"
        else (result.rms_height, result.rms_height_error)
        for label, result in inputs.results.items()
    }
    rows = []
    for (route, diffusion, factor), (height, height_error) in heights.items():
        result = inputs.results[route, diffusion, factor]
        value, error = ratio(height, height_error, *heights[route, diffusion, 1])
        rows.append(
            {"series": route, "diffusion": diffusion, "viscosity": result.case.membrane.viscosity}
            | {"rms_height": height, "rms_height_error": height_error}
            | {"relative": value, "relative_error": error * (factor > 1)}
            | tension_columns(result)
        )
    return rows


def draw(table: Table) -> "style.Figure":
    table = style.derived(table, "fluidity", lambda row: 1 / row["viscosity"])
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (law, title) in zip(axes, TITLES.items(), strict=True):
        for index, (route, label) in enumerate(ROUTES.items()):
            rows = select(table, series=route, diffusion=law)
            points(one, rows, "fluidity", "relative", label=label, **joined(index))
        fluidity = column(rows, "fluidity")
        claim = "the paper's reported drop, about 20%"
        one.plot(fluidity.min(), 0.8, "X", color=GREY, markersize=6, label=claim)
        style.overlay(one, table, "fluidity")
        one.set(xlabel=r"$1/\eta$ (µm$^3$ / $k_BT$ s)", title=title, xlim=(0, None))
    axes[0].set_ylabel("rms height / its value at the lowest viscosity")
    axes[0].legend(loc="center right", frameon=True)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    figure = Product("viscosity", _table, CAPTION, draw, _cases, only_for="hexagonal")
    return [with_overlay(figure, study, "viscosity", "Tuvia et al. (1997)")]
