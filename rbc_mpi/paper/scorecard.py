"""The scorecard: each of the study's ``rivals`` against four things that are measured on red cells.

A net takes three runs. A curved strip gives its flicker and its dissipation, the same strip with
every link intact stands for a cell without ATP, and a small flat box gives its moduli.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.case import Case, load_case
from ..plots import style
from ..plots.style import GREY, INK, VERMILION, look
from ..settings.reader import merge
from ..settings.sections import SettingError
from ..study.product import (
    Inputs,
    Product,
    estimate,
    job_columns,
    ratio,
    rounded,
    warn,
    warnings_of,
)
from ..study.settings import Study
from ..study.sweeps import Point, combinations, point_in_words, point_of, refusal
from ..tables import Row, Table
from .cell import height_from_strip, in_box, loosely, sound_length
from .measured import MEASURES

CAPTION = (
    "Rival nets against four measurements on red cells. A line is the measured value, and the band "
    "about it is what counts as meeting it. Filled markers are predictions. Open ones were fitted, "
    "in that the net's parameters were chosen for them. The sources are: "
    f"{'; '.join(one.source for one in MEASURES.values())}."
)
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


def _nets(study: Study) -> dict[tuple[str, Point], dict[str, Case]]:
    """The three runs of each rival, at each combination of its varied keys.

    A rival starts from a case's defaults, so the study's own model does not enter it.
    """
    errors = [rounded(one * study.relative_error) for one in (TENSION_ERROR, MODULUS_ERROR)]
    sampling = {"seed": study.sampling.seed, "tension_error": errors[0]}
    usual = {"temperature": study.temperature, "membrane": {"radius": study.cell.radius}}
    in_equilibrium = {"method": "fmc", "sampling": {"time_step": None, "warmup": None}}
    for_moduli: dict[str, Any] = {
        "network": {"columns": 6, "rows": 6},
        "membrane": {"radius": None},
    }
    for_moduli |= {"record": {"moduli": True}, "sampling": {"tension_error": errors[1]}}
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
    found["atp_effect"] = ratio(
        *(height_from_strip(run, length) for run in (with_atp, without_atp))
    )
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
