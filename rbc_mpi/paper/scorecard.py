"""The scorecard: each of the study's ``rivals`` against four things that are measured on red cells.

A net takes three runs. A curved strip gives its flicker and its dissipation, the same strip with
every link intact stands for a cell without ATP, and a small flat box gives its moduli.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.case import Case, load_case
from ..planning.cautions import SOUND_KR
from ..plots import style
from ..plots.style import GREY, INK, VERMILION, look
from ..settings.reader import merge
from ..settings.sections import SettingError
from ..study.product import (
    Inputs,
    Product,
    job_columns,
    nominal_tension,
    rounded,
    warn,
    warnings_of,
    with_replicas,
)
from ..study.settings import Study
from ..study.sweeps import Point, combinations, point_in_words, point_of, refusal
from ..tables import Row, Table, estimate, ratio
from .experiments import height_from_strip

MICRONEWTON_PER_METRE = 243.0  # in kT/µm², at 25 °C


class Measured(NamedTuple):
    """A measured value. The range about it is our choice, and no part of its source."""

    label: str  # for an axis
    value: float
    low: float
    high: float
    source: str

    def verdict(self, value: float, error: float) -> str:
        """'yes' inside the range and 'no' outside, or 'edge' within two errors of its ends."""
        inside_by = min(value - self.low, self.high - value)
        if abs(inside_by) < 2 * error:
            return "edge"
        return "yes" if inside_by > 0 else "no"


def _within_two_deviations(label: str, mean: float, deviation: float, source: str) -> Measured:
    value, low, high = (MICRONEWTON_PER_METRE * (mean + n * deviation) for n in (0, -2, 2))
    return Measured(f"{label}\n($k_BT$/µm$^2$)", value, low, high, source)


MEASURES = {
    "flicker_tension": _within_two_deviations(
        "flicker tension", 0.5, 0.17, "Yoon et al., Biophys. J. 97, 1606 (2009), for discocytes"
    ),
    "shear_modulus": _within_two_deviations(
        "shear modulus", 2.5, 0.4, "Hénon et al., Biophys. J. 76, 1145 (1999)"
    ),
    # The range also holds the 1.48 of Betz et al.'s spectra, which atp_comparison.csv gives.
    "atp_effect": Measured(
        "rms height with ATP\nover that without",
        value=1.4,
        low=1.3,
        high=1.6,
        source="Monzel and Sengupta, J. Phys. D 49, 243002 (2016)",
    ),
    "dissipation": Measured(  # it is given as an order of magnitude
        "dissipation\n($k_BT$ / s µm$^2$)",
        value=1e4,
        low=1e4 / 3,
        high=1e4 * 3,
        source="Di Terlizzi et al., the abstract of the preprint arXiv:2302.08565v1",
    ),
}
CAPTION = (
    "Rival nets against four measurements on red cells. A line is the measured value, and the band "
    "about it is what counts as meeting it. Filled markers are predictions. Open ones were fitted, "
    "in that the net's parameters were chosen for them. The sources are: "
    f"{'; '.join(one.source for one in MEASURES.values())}."
)
STRIP_COLUMNS = 4  # a wave along a strip is as active as on a whole patch, at far less cost
LOOSE_BIAS = 0.004  # of σ(1), for figures that are read to a per cent or two
FLICKER_MODES = (1, 2, 3)  # along the strip: a cell's modes 6, 12 and 18, which Yoon et al. fit
# Errors in kT/µm², as multiples of relative_error.
TENSION_ERROR, MODULUS_ERROR = 4000, 13_000
ALL_INTACT = {"p": 1, "k_d": 0, "weak": 0, "weak_rest_length": None, "push": 0}
# The table's columns, and the summary's fields that fill them. A cell's net lies every way, so it
# is the mean shear modulus that counts.
FROM_SUMMARY = {
    "shear_modulus": "mean_shear_modulus",
    "dissipation": "dissipation",
    "axial_shear_modulus": "shear_modulus",
    "diagonal_shear_modulus": "diagonal_shear_modulus",
    "area_modulus": "area_modulus",
    "net_tension": "net_tension",
    "work_per_cycle": "work_per_cycle",
}


def sound_length(study: Study) -> float:
    """The longest wave in µm for which the model holds on a cell of the study's radius."""
    return 2 * math.pi * study.cell.radius / SOUND_KR


def in_box(case: Case, length: float, square: bool = False) -> Case:
    """A case in a strip or a square of at most this length in µm, with few replicas."""
    network, sampling = case.network, case.sampling
    pitch = network.row_pitch / network.stretch  # from row to row, in spacings
    rows = 2 * max(1, math.floor(length / (2 * pitch * network.spacing)))
    columns = max(2, math.floor(rows * pitch / network.stretch)) if square else STRIP_COLUMNS
    return loosely(case.changed(network={"columns": columns, "rows": rows}), sampling.replicas or 8)


def loosely(case: Case, replicas: int) -> Case:
    """A case with a coarser grid and step than usual, and with so many replicas."""
    bias = case.sampling.tension_bias or rounded(LOOSE_BIAS * nominal_tension(case))
    return with_replicas(case.changed(sampling={"tension_bias": bias}), replicas)


def _nets(study: Study) -> dict[tuple[str, Point], dict[str, Case]]:
    """The three runs of each rival, at each combination of its varied keys.

    A rival starts from a case's defaults, so the study's own model does not enter it.
    """
    errors = [rounded(one * study.relative_error) for one in (TENSION_ERROR, MODULUS_ERROR)]
    sampling = {"seed": study.sampling.seed, "tension_error": errors[0]}
    usual = {"temperature": study.temperature, "membrane": {"radius": study.cell.radius}}
    in_equilibrium = {"method": "fmc", "sampling": {"time_step": None, "warmup": None}}
    flat: dict[str, Any] = {"network": {"columns": 6, "rows": 6}, "membrane": {"radius": None}}
    for_moduli = flat | {"record": {"moduli": True}, "sampling": {"tension_error": errors[1]}}
    found = {}
    for rival in study.rivals:
        for _, settings in combinations(rival.case, rival.vary):
            try:
                case = load_case(merge(usual | {"sampling": sampling}, settings))
                strip = in_box(case, sound_length(study))
                found[rival.name, point_of(strip, rival.vary)] = {
                    "with ATP": strip,
                    "without ATP": strip.changed(links=ALL_INTACT, **in_equilibrium),
                    "moduli": loosely(case.changed(**for_moduli), case.sampling.replicas or 8),
                }
            except InputError as error:
                raise SettingError("rivals", f"{rival.name}: {error}") from None
    return found


def _cases(study: Study) -> dict[tuple[str, Point, str], Case]:
    """The runs of the nets that can be simulated. If none can, the scorecard is refused."""
    found: dict[tuple[str, Point, str], Case] = {}
    refused = []
    for (name, point), runs in _nets(study).items():
        if causes := list(filter(None, map(refusal, runs.values()))):
            refused.append(f"{name}: {causes[-1]}")
        else:
            found |= {(name, point, run): case for run, case in runs.items()}
    if not found:
        raise SettingError("rivals", refused[0])
    return found


def _scores(study: Study, runs: list[Any], fitted: tuple[str, ...]) -> Row:
    with_atp, without_atp, small = runs
    if "mean_shear_modulus" not in small.summary():
        file = job_columns(study, small.case)["file"]
        advice = "Delete it, and run the workflow again"
        raise InputError(f"{file}: has only one shear modulus. {advice}")
    length, summary = max(with_atp.case.network.box), small.summary() | with_atp.summary()
    found = {name: estimate(summary, field) for name, field in FROM_SUMMARY.items()}
    found["flicker_tension"] = with_atp.weighted_tension(0, FLICKER_MODES, 1 / len(FLICKER_MODES))
    heights = height_from_strip(with_atp, length), height_from_strip(without_atp, length)
    found["atp_effect"] = ratio(*heights)
    verdicts = {name: measured.verdict(*found[name]) for name, measured in MEASURES.items()}
    row: dict[str, Any] = {"met": list(verdicts.values()).count("yes")}
    for name in dict.fromkeys([*MEASURES, *found]):
        row[name], row[f"{name}_error"] = found[name]
        if name in MEASURES:
            row |= {f"{name}_meets": verdicts[name], f"{name}_fitted": name in fitted}
    row["flicker_tension_bias"] = with_atp.tension_bias
    warnings = (text for run in runs for text in warnings_of(study, run))
    return row | {"warnings": ". ".join(dict.fromkeys(warnings))}


def _table(inputs: Inputs) -> Iterator[Row]:
    fitted = {rival.name: rival.fitted for rival in inputs.study.rivals}
    for (name, point), runs in _nets(inputs.study).items():
        causes = (inputs.failures.get((name, point, run)) or refusal(runs[run]) for run in runs)
        if reasons := list(filter(None, causes)):
            where = f"{name}, at {point_in_words(point)}," if point else name
            warn(f"scorecard: {where} is left empty: {reasons[-1]}")
            yield {"rival": name, **dict(point), "reason": reasons[-1]}
        else:
            results = [inputs.results[name, point, run] for run in runs]
            yield {"rival": name, **dict(point), **_scores(inputs.study, results, fitted[name])}


def draw(table: Table) -> "style.Figure":
    table = table.reindex(columns=table.columns.union(["met", "dissipation"]))  # if none was made
    rivals = dict(list(table.groupby("rival", sort=False)))
    spread = np.sqrt([len(rows) for rows in rivals.values()])  # the room that each gets
    centres = np.cumsum(spread) - spread / 2
    figure, axes = style.panels(8.0, 1.3 + 0.3 * sum(spread), 1, len(MEASURES), sharey=True)
    for one, (name, measured) in zip(axes, MEASURES.items(), strict=True):
        one.axvspan(measured.low, measured.high, color=GREY, alpha=0.25, lw=0)
        one.axvline(measured.value, color=INK, lw=0.6)
        for index, nets in enumerate(rivals.values()):
            rows, marks = nets.dropna(subset="met").to_dict("records"), look(index)
            places = centres[index] + spread[index] * np.linspace(-0.45, 0.45, len(rows) + 2)[1:-1]
            for row, place in zip(rows, places, strict=True):
                if len(rows) > 1:  # a search
                    marks["color"] = VERMILION if row["met"] == len(MEASURES) else GREY
                marks["markerfacecolor"] = "white" if row[f"{name}_fitted"] else marks["color"]
                one.errorbar(row[name], place, xerr=row[f"{name}_error"], elinewidth=0.6, **marks)
        one.set_xlabel(measured.label)
    if not (table.dissipation <= 0).any():
        axes[-1].set_xscale("log")
    axes[0].set_yticks(centres, list(rivals), parse_math=False)
    axes[0].set_ylim(sum(spread), 0)
    key = ["band: measured", "filled: predicted", "open: fitted"]
    if table.met.count() > len(rivals):
        key.append("red, in a search: meets all four")
    figure.suptitle("      ".join(key), fontsize="medium")
    return figure


scorecard = Product("scorecard", _table, CAPTION, draw, _cases, with_gaps=True)
