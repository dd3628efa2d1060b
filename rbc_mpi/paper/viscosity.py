"""The rms height against viscosity: by the paper's strip, and on the whole patch."""

import math
from functools import partial
from typing import TYPE_CHECKING

from ..model.case import Case
from ..planning.plan import make_plan
from ..plots import style
from ..plots.style import GREY, joined, points
from ..study.product import Inputs, Product, ratio, tension_columns
from ..study.settings import Study
from ..tables import Table, column, select
from .cell_patch import (
    STRIP_WIDTH,
    cell_links,
    height_from_strip,
    patch_case,
    strip_height,
    thickened,
)
from .overlays import with_overlay

if TYPE_CHECKING:
    from ..result import Result

CAPTION = (
    "The rms height over a decade of viscosity with slowly switching links, from the whole patch "
    "and by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed, and the runs "
    "share their random numbers, which the errors allow for. (b) D falls as 1/η. Lines join the "
    "points."
)
FACTORS = (1, 2, 4, 10)  # of the study's viscosity
# The runs' own errors, over that of a point, which is the ratio of two runs. At fixed D they are
# paired with the first run, and the ratio's error comes out a little below the later run's own.
FIRST, PAIRED, UNPAIRED = 0.7, 1.1, 0.7
TITLES = {"fixed": "$D$ fixed", "scaled": r"$D \propto 1/\eta$"}
ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def _cases(study: Study) -> dict[tuple[str, str, int], Case]:
    links = cell_links(study, study.cell.tau_cd)
    found: dict[tuple[str, str, int], Case] = {}
    # The strip's σ(k) is the noisier, and it is only the detour.
    for route, width, error in [("strip", STRIP_WIDTH, 1.27), ("patch", study.cell.length, 0.467)]:
        first, paired, unpaired = (
            patch_case(study, width, links, error * share) for share in (FIRST, PAIRED, UNPAIRED)
        )
        unpaired = unpaired.changed(sampling={"paired": False})
        fixed = [first, *(thickened(paired, factor, 1) for factor in FACTORS[1:])]
        together = {"paired": True, "time_step": min(make_plan(one).time_step for one in fixed)}
        fixed = [one.changed(sampling=together) for one in fixed]
        scaled = [fixed[0], *(thickened(unpaired, factor, factor) for factor in FACTORS[1:])]
        for law, cases in [("fixed", fixed), ("scaled", scaled)]:
            found |= {(route, law, f): case for f, case in zip(FACTORS, cases, strict=True)}
    return found


def _log_height(route: str, length: float, result: "Result") -> float:
    return math.log(strip_height(result, length) if route == "strip" else result.rms_height)


def _table(inputs: Inputs) -> Table:
    length = inputs.study.cell.length
    heights = {
        label: height_from_strip(result, length)
        if label[0] == "strip"
        else (result.rms_height, result.rms_height_error)
        for label, result in inputs.results.items()
    }
    rows = []
    for (route, diffusion, factor), (height, height_error) in heights.items():
        result, first = (inputs.results[route, diffusion, one] for one in (factor, 1))
        value, error = ratio(height, height_error, *heights[route, diffusion, 1])
        if factor > 1 and result.case.sampling.paired:
            error = value * result.minus(first, partial(_log_height, route, length))[1]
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
    figure = Product("viscosity", _table, CAPTION, draw, _cases, only_for="hexagonal", pairs=True)
    return [with_overlay(figure, study, "viscosity", "Tuvia et al. (1997)")]
