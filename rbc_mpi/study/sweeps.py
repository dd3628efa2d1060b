"""Sweeps of any settings, or of whole cases: every observable at each of their points."""

import json
import math
import sys
from functools import partial
from itertools import product, takewhile
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..config.reader import merge
from ..config.schema import SettingError
from ..display import style
from ..display.style import derived, joined, look, points
from ..errors import InputError
from ..model.case import Case, load_case
from ..model.network import Layout, direction_of
from ..tables import Table, distinct, select
from .product import Inputs, Product, job_columns, ratio, with_error
from .settings import Study, Sweep

if TYPE_CHECKING:
    from ..result import Result

CAPTION = (
    "(a) The tension at the longest wave and (b) the rms height, with standard errors, against "
    "the sweep's first setting. Where that is a number, lines join the points."
)
Point = tuple[tuple[str, Any], ...]  # each swept key with its value, and perhaps the case's name
Label = tuple[Point, bool]  # and whether this is the point's reference
FIRST = ("tension", "rms_height", "p", "dissipation", "work_per_cycle", "kurtosis")
# The numbers of a summary that are about the run, and are no observables.
OF_THE_RUN = {"cpu_seconds", "wall_seconds", "acceptance"}
OF_THE_RUN |= {"time_step", "replicas", "realizations", "steps", "warmup_steps"}
ABSOLUTE = {"tension": r"$\sigma$ ($k_BT$/µm$^2$)", "rms_height": "rms height (µm)"}
RELATIVE = {
    "relative_tension": r"$\sigma$ / the reference's",
    "relative_rms_height": "rms height / the reference's",
}


def _box(study: Study, network: Any) -> Layout | None:
    """The study's box of the lattice that a sweep names; else its only or its main one."""
    network = network if isinstance(network, dict) else {}
    if network.keys() & {"file", "custom"}:
        return None
    if "lattice" in network:
        return study.box(load_case({"network": {"lattice": network["lattice"]}}).network.lattice)
    return study.boxes[0] if len(study.boxes) == 1 else study.box(study.lattice)


def _case(study: Study, changes: dict[str, Any]) -> Case:
    method = str(changes.get("method", "fsbd")).lower()
    shared = study.shared(_box(study, changes.get("network")), method)
    case = load_case(merge(shared | {"temperature": study.temperature}, changes))
    has_error = (changes.get("sampling") or {}).get("tension_error") is not None
    return case if has_error or case.network.spring == 0 else with_error(case, study.relative_error)


def nested(key: str, value: Any) -> dict[str, Any]:
    """The settings that give a dotted key this value."""
    section, _, name = key.partition(".")
    return {section: {name: value} if name else value}


def shown(value: Any) -> Any:
    """A setting as a table's cell. A table or a graph is there by its fingerprint."""
    return value if type(value) in (int, float, str) else json.dumps(value)


def _cases(sweep: Sweep, study: Study) -> dict[Label, Case]:
    """The points case by case, with numbers in rising order, and other values as listed."""
    found, orders = dict[Label, Case](), {}
    choices = [list(enumerate(values)) for values in sweep.vary.values()]
    for (number, own), *chosen in product(enumerate(sweep.cases or [{}], 1), *choices):
        changes = merge(sweep.case, {key: value for key, value in own.items() if key != "name"})
        for key, (_, value) in zip(sweep.vary, chosen, strict=True):
            changes = merge(changes, nested(key, value))
        name = str(own.get("name", number))
        try:
            case = _case(study, changes)
            reference = _case(study, merge(changes, sweep.reference)) if sweep.reference else None
        except InputError as error:
            where = f"case {name}: " * bool(sweep.cases)
            raise SettingError("sweeps", f"{sweep.name}: {where}{error}") from None
        values = [shown(case.settings()[key]) for key in sweep.vary]
        point = (*zip(sweep.vary, values, strict=True), *[("case", name)] * bool(sweep.cases))
        ranks = (
            (isinstance(v, str), place if isinstance(v, str) else v)
            for v, (place, _) in zip(values, chosen, strict=True)
        )
        orders[point] = (number, *ranks)
        found |= {(point, False): case} | ({(point, True): reference} if reference else {})
    return dict(sorted(found.items(), key=lambda item: orders[item[0][0]]))


def _in_words(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value if key == "case" else f"{key} = {value}"
    return f"{key} = {value:g} {Case.unit_of(key)}".strip()


def _has_no_tension(result: "Result") -> bool:
    """Whether a tension is zero within its error, or within rounding for a free membrane."""
    case = result.case
    bare = case.free and not case.membrane.tension and not case.membrane.confinement
    return bare or abs(result.tension) <= 3 * result.tension_error


def _warn_if_the_wave_turns(sweep: Sweep, inputs: Inputs) -> None:
    """A square lattice in a square box reads both waves, and so goes with either."""
    first: dict[str, str] = {}
    for (settings, is_reference), result in inputs.results.items():
        point = ", ".join(_in_words(*setting) for setting in settings)
        direction = direction_of(result.case.network.longest_modes())
        first.setdefault(direction, f"{'the reference of ' * is_reference}{point}")
    if first.keys() >= {"x", "y"}:
        print(
            f"warning: sweep {sweep.name}: the longest wave, from which the tension is read, "
            f"turns: it runs along x at {first['x']}, and along y at {first['y']}. A net's "
            "tension can differ between the two, so keep one side of the box the longer",
            file=sys.stderr,
        )


def _table(sweep: Sweep, inputs: Inputs) -> Table:
    _warn_if_the_wave_turns(sweep, inputs)
    rows = []
    for (point, is_reference), result in inputs.results.items():
        if is_reference:
            continue
        row, summary = dict(point), result.summary()
        row |= {key: summary["case"]["network"][key] for key in ("lattice", "columns", "rows")}
        row |= {"network": result.case.network.name} if result.case.network.custom else {}
        row |= {key: summary[key] for name in FIRST for key in (name, f"{name}_error")}
        row["tension_bias"] = result.tension_bias
        row["wave_along"] = direction_of(summary["tension_modes"])
        numbers = {k: v for k, v in summary.items() if isinstance(v, Real) and type(v) is not bool}
        row |= {key: value for key, value in numbers.items() if key not in OF_THE_RUN}
        row |= job_columns(inputs.study, result.case)
        rows.append(row)
        if (reference := inputs.results.get((point, True))) is None:
            continue
        for name in ("tension", "rms_height"):
            keys = (name, f"{name}_error")
            top, bottom = ([getattr(one, key) for key in keys] for one in (result, reference))
            value, error = ratio(*top, *bottom)
            if name == "tension" and _has_no_tension(reference):  # no error bar could hold it
                value, error = math.nan, math.nan
            elif result is reference:
                error = 0.0
            row |= {f"relative_{name}": value, f"relative_{name}_error": error}
    if empty := sum(math.isnan(row.get("relative_tension", 0)) for row in rows):
        print(
            f"warning: sweep {sweep.name}: at {empty} points the reference's tension is zero "
            "within its error, so relative_tension is left empty there",
            file=sys.stderr,
        )
    return rows


def draw(table: Table) -> "style.Figure":
    first, *others = takewhile(lambda name: name != "lattice", table[0])
    figure, axes = style.panels(style.TWO_COLUMNS, 3.2, 1, 2)
    # A panel is relative only if every point has a reference that is not zero.
    panels = dict(
        relative if all(row.get(relative[0]) is not None for row in table) else absolute
        for absolute, relative in zip(ABSOLUTE.items(), RELATIVE.items(), strict=True)
    )
    series = dict.fromkeys(tuple(row[key] for key in others) for row in table)
    values = distinct(table, first)
    named = any(isinstance(value, str) for value in values)  # and so put side by side
    table = derived(table, "x", lambda row: values.index(row[first]) if named else row[first])
    for one, (name, label) in zip(axes, panels.items(), strict=True):
        for index, own in enumerate(series):
            held = dict(zip(others, own, strict=True))
            text = ", ".join(_in_words(*setting) for setting in held.items()).replace("$", r"\$")
            marks = look(index) if named else joined(index)
            points(one, select(table, **held), "x", name, label=text, **marks)
        unit = "" if named else Case.unit_of(first)
        one.set(xlabel=f"{first} ({unit})" if unit else first, ylabel=label)
        if named:
            names = list(map(str, values))
            one.set_xticks(range(len(names)), names, parse_math=False, rotation=20, ha="right")
            one.set_xlim(-0.5, len(values) - 0.5)
        elif max(values) > 30 * min(values) > 0:
            one.set_xscale("log")
    if others:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    """A figure for each of the configuration's sweeps."""
    figure = partial(Product, caption=CAPTION, draw=draw, always=True)
    return [
        figure(f"sweep_{one.name}", partial(_table, one), cases=partial(_cases, one))
        for one in study.sweeps
    ]
