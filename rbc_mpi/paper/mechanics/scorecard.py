"""The scorecard: each of the study's ``rivals`` against four things that are measured on red cells.

A net takes three runs. A curved strip gives its flicker and its dissipation, the same strip with
every link intact stands for a cell without ATP, and a small flat box gives its moduli.
"""

import sys
from itertools import product
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.case import Case, load_case
from ...plots import style
from ...plots.style import GREY, INK, VERMILION, look
from ...settings.reader import merge
from ...settings.schema import SettingError
from ...study.product import Inputs, Product, job_columns, ratio, warnings_of
from ...study.settings import Study
from ...study.sweeps import nested, point_in_words, refusal, shown
from ...tables import Row, Table, column, distinct, select
from ..cell_patch import height_from_strip
from .measured import MEASURES
from .nets import in_box, loosely, sound_length

CAPTION = (
    "Rival nets against four measurements on red cells. A line is the measured value, and the band "
    "about it is what counts as meeting it. Filled markers are predictions. Open ones were fitted, "
    "in that the net's parameters were chosen for them. The sources are: "
    + "; ".join(one.source for one in MEASURES.values())
    + "."
)
FLICKER_MODES = (1, 2, 3)  # along the strip: a cell's modes 6, 12 and 18, which Yoon et al. fit
# Errors in kT/µm², as multiples of relative_error.
TENSION_ERROR, MODULUS_ERROR = 4000, 13_000
SMALL_BOX = {"columns": 6, "rows": 6}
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
Label = tuple[int, tuple[tuple[str, Any], ...], str]  # the rival, its varied keys, and the run


def _runs(study: Study, settings: dict[str, Any]) -> dict[str, Case]:
    """A rival starts from a case's defaults, so the study's own model does not enter it."""
    errors = [float(f"{one * study.relative_error:.3g}") for one in (TENSION_ERROR, MODULUS_ERROR)]
    sampling = {"seed": study.sampling.seed, "tension_error": errors[0]}
    usual = {"temperature": study.temperature, "membrane": {"radius": study.cell.radius}}
    case = load_case(merge(usual | {"sampling": sampling}, settings))
    strip = in_box(case, sound_length(study))
    in_equilibrium = {"method": "fmc", "sampling": {"time_step": None, "warmup": None}}
    small = case.changed(
        network=SMALL_BOX,
        membrane={"radius": None},
        record={"moduli": True},
        sampling={"tension_error": errors[1]},
    )
    return {
        "with ATP": strip,
        "without ATP": strip.changed(links=ALL_INTACT, **in_equilibrium),
        "moduli": loosely(small, case.sampling.replicas or 8),
    }


def _every_run(study: Study) -> dict[Label, Case]:
    found: dict[Label, Case] = {}
    for number, rival in enumerate(study.rivals):
        for values in product(*rival.vary.values()):
            settings = rival.case
            for key, value in zip(rival.vary, values, strict=True):
                settings = merge(settings, nested(key, value))
            try:
                runs = _runs(study, settings)
            except InputError as error:
                raise SettingError("rivals", f"{rival.name}: {error}") from None
            point = tuple((key, shown(runs["with ATP"].settings()[key])) for key in rival.vary)
            found |= {(number, point, name): case for name, case in runs.items()}
    return found


def _refusals(every: dict[Label, Case]) -> dict[Label, str]:
    return {label: refusal(case) for label, case in every.items() if refusal(case)}


def _cases(study: Study) -> dict[Label, Case]:
    """The runs of the nets that can be simulated. If none can, the scorecard is refused."""
    every = _every_run(study)
    refused = {label[:2]: cause for label, cause in _refusals(every).items()}
    found = {label: case for label, case in every.items() if label[:2] not in refused}
    if not found:
        (number, _), cause = next(iter(refused.items()))
        raise SettingError("rivals", f"{study.rivals[number].name}: {cause}")
    return found


def _row(inputs: Inputs, number: int, point: tuple[tuple[str, Any], ...]) -> Row:
    runs = [inputs.results[number, point, run] for run in ("with ATP", "without ATP", "moduli")]
    rival, (living, depleted, small) = inputs.study.rivals[number], runs
    if "mean_shear_modulus" not in small.summary():
        file = job_columns(inputs.study, small.case)["file"]
        raise InputError(
            f"{file}: has only one shear modulus. Delete it, and run the workflow again"
        )
    length, summary = max(living.case.network.box), small.summary() | living.summary()
    found = {
        "flicker_tension": living.weighted_tension(0, FLICKER_MODES, 1 / len(FLICKER_MODES)),
        "atp_effect": ratio(
            *height_from_strip(living, length), *height_from_strip(depleted, length)
        ),
    }
    for name, field in FROM_SUMMARY.items():
        found[name] = summary[field], summary[f"{field}_error"]
    verdicts = {name: measured.verdict(*found[name]) for name, measured in MEASURES.items()}
    row = {"rival": rival.name, **dict(point), "met": list(verdicts.values()).count("yes")}
    for name in (*MEASURES, *(name for name in found if name not in MEASURES)):
        row |= {name: found[name][0], f"{name}_error": found[name][1]}
        if name in MEASURES:
            row |= {f"{name}_meets": verdicts[name], f"{name}_fitted": name in rival.fitted}
    row["flicker_tension_bias"] = living.tension_bias
    warnings = (text for run in runs for text in warnings_of(inputs.study, run))
    return row | {"warnings": ". ".join(dict.fromkeys(warnings))}


def _table(inputs: Inputs) -> Table:
    every, rows = _every_run(inputs.study), []
    reasons = {label[:2]: cause for label, cause in {**_refusals(every), **inputs.failures}.items()}
    for number, point in dict.fromkeys(label[:2] for label in every):
        if reason := reasons.get((number, point)):
            name = inputs.study.rivals[number].name
            where = f"{name}, at {point_in_words(point)}," if point else name
            print(f"warning: scorecard: {where} is left empty: {reason}", file=sys.stderr)
            rows.append({"rival": name, **dict(point), "reason": reason})
        else:
            rows.append(_row(inputs, number, point))
    return rows


def draw(table: Table) -> "style.Figure":
    rivals = distinct(table, "rival")
    spread = [np.sqrt(len(select(table, rival=name))) for name in rivals]  # the room that each gets
    table = [row for row in table if not row.get("reason")]
    centres = np.cumsum(spread) - np.divide(spread, 2)
    figure, axes = style.panels(8.0, 1.3 + 0.3 * sum(spread), 1, len(MEASURES), sharey=True)
    for one, (name, measured) in zip(axes, MEASURES.items(), strict=True):
        one.axvspan(measured.low, measured.high, color=GREY, alpha=0.25, lw=0)
        one.axvline(measured.value, color=INK, lw=0.6)
        for index, rival in enumerate(rivals):
            rows, marks = select(table, rival=rival), look(index)
            places = centres[index] + spread[index] * np.linspace(-0.45, 0.45, len(rows) + 2)[1:-1]
            for row, place in zip(rows, places, strict=True):
                colour = marks["color"]
                if len(rows) > 1:  # a search
                    colour = VERMILION if row["met"] == len(MEASURES) else GREY
                face = "white" if row[f"{name}_fitted"] else colour
                drawn: dict[str, Any] = marks | {"color": colour, "markerfacecolor": face}
                one.errorbar(row[name], place, xerr=row[f"{name}_error"], elinewidth=0.6, **drawn)
        one.set_xlabel(measured.label)
    if column(table, "dissipation").min(initial=1) > 0:
        axes[-1].set_xscale("log")
    axes[0].set_yticks(centres, rivals, parse_math=False)
    axes[0].set_ylim(sum(spread), 0)
    key = ["band: measured", "filled: predicted", "open: fitted"]
    key += ["red, in a search: meets all four"] * (len(table) > len(rivals))
    figure.suptitle("      ".join(key), fontsize="medium")
    return figure


def products(study: Study) -> list[Product]:
    """The scorecard, if the study has any rivals."""
    return [Product("scorecard", _table, CAPTION, draw, _cases, with_gaps=True)] * bool(
        study.rivals
    )
