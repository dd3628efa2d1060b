"""Sweeps of any settings, or of whole cases: every observable at each of their points."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable
from functools import cache, partial
from itertools import product, takewhile
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.case import Case, load_case
from ..model.network import Layout, direction_of
from ..planning.plan import make_plan
from ..plots import style
from ..plots.style import derived, joined, look, points
from ..settings.reader import merge
from ..settings.schema import SettingError
from ..tables import Row, Table, distinct, from_columns, select
from .product import Inputs, Product, job_columns, ratio, with_error
from .settings import Study, Sweep

if TYPE_CHECKING:
    from ..result import Result

CAPTION = (
    "(a) The tension at the longest wave and (b) the rms height, with standard errors, against "
    "the sweep's first setting. Where that is a number, lines join the points. With a schedule "
    "of rates, the panels show (a) the share of intact links and (b) the rms height against time."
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
LONGEST_LABEL = 70  # characters of a schedule in words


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


def _points(sweep: Sweep, study: Study) -> dict[Label, Case]:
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
            where = f"case {name}: " if sweep.cases else ""
            given = (f"{k} = {v!s:.40}" for k, (_, v) in zip(sweep.vary, chosen, strict=True))
            at = f" (at {', '.join(given)})" if sweep.vary else ""
            raise SettingError("sweeps", f"{sweep.name}: {where}{error}{at}") from None
        values = [shown(case.settings()[key]) for key in sweep.vary]
        point = (*zip(sweep.vary, values, strict=True), *[("case", name)] * bool(sweep.cases))
        ranks = (
            (isinstance(v, str), place if isinstance(v, str) else v)
            for v, (place, _) in zip(values, chosen, strict=True)
        )
        orders[point] = (number, *ranks)
        found |= {(point, False): case} | ({(point, True): reference} if reference else {})
    return dict(sorted(found.items(), key=lambda item: orders[item[0][0]]))


@cache
def refusal(case: Case) -> str:
    """Why a case cannot be simulated, such as that its sheet buckles; or else ''."""
    try:
        make_plan(case)
    except SettingError as error:
        return str(error)
    return ""


def _cases(sweep: Sweep, study: Study) -> dict[Label, Case]:
    """The points that can be simulated, and their references. If none can, the sweep is refused."""
    every = _points(sweep, study)
    found = {
        (point, is_reference): case
        for (point, is_reference), case in every.items()
        if not refusal(every[point, False]) and not refusal(case)
    }
    if not found:
        (point, _), case = next(iter(every.items()))
        cause = f"at {point_in_words(point)}: {refusal(case)}"
        raise SettingError("sweeps", f"{sweep.name}: no point can be simulated; {cause}")
    return found


def _in_words(key: str, value: Any) -> str:
    if key == "links.schedule" and (changes := json.loads(value)):
        words = "; ".join(
            "p = {p:g}, k_d = {k_d:g} /s from {time:g} s".format(**c) for c in changes
        )
        return textwrap.shorten(words, LONGEST_LABEL, placeholder=" …")
    if isinstance(value, str):
        return value if key == "case" else f"{key} = {value}"
    return f"{key} = {value:g} {Case.unit_of(key)}".strip()


def point_in_words(point: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(_in_words(*setting) for setting in point)


def _has_no_tension(result: "Result") -> bool:
    """Whether a tension is zero within its error, or within rounding for a free membrane."""
    case = result.case
    bare = case.free and not case.membrane.tension and not case.membrane.confinement
    return bare or abs(result.tension) <= 3 * result.tension_error


def _warn_if_the_wave_turns(sweep: Sweep, inputs: Inputs) -> None:
    """A square lattice in a square box reads both waves, and so goes with either."""
    first: dict[str, str] = {}
    for (settings, is_reference), result in inputs.results.items():
        direction = direction_of(result.case.network.longest_modes())
        first.setdefault(
            direction, f"{'the reference of ' * is_reference}{point_in_words(settings)}"
        )
    if first.keys() >= {"x", "y"}:
        print(
            f"warning: sweep {sweep.name}: the longest wave, from which the tension is read, "
            f"turns: it runs along x at {first['x']}, and along y at {first['y']}. A net's "
            "tension can differ between the two, so keep one side of the box the longer",
            file=sys.stderr,
        )


def _steady_row(result: "Result", reference: "Result | None") -> Row:
    summary = result.summary()
    row = {key: summary[key] for name in FIRST for key in (name, f"{name}_error")}
    row["tension_bias"] = result.tension_bias
    row["wave_along"] = direction_of(summary["tension_modes"])
    numbers = {k: v for k, v in summary.items() if isinstance(v, Real) and type(v) is not bool}
    row |= {key: value for key, value in numbers.items() if key not in OF_THE_RUN}
    if reference is None:
        return row
    for name in ("tension", "rms_height"):
        keys = (name, f"{name}_error")
        top, bottom = ([getattr(one, key) for key in keys] for one in (result, reference))
        value, error = ratio(*top, *bottom)
        if name == "tension" and _has_no_tension(reference):  # no error bar could hold it
            value, error = math.nan, math.nan
        elif result is reference:
            error = 0.0
        row |= {f"relative_{name}": value, f"relative_{name}_error": error}
    return row


def _height_at(result: "Result", time: float) -> tuple[float, float]:
    """The rms height and its error, or NaN if a run with a schedule was not measured then."""
    if not (times := result.case.record.times):
        return result.rms_height, result.rms_height_error
    if time not in times:
        return math.nan, math.nan
    found, index = result.transient(), times.index(time)
    return found.rms_height[index], found.rms_height_error[index]


def _rows(result: "Result", reference: "Result | None") -> Table:
    """A point's row. With a schedule, there is one for each of ``record.times``."""
    steady = _steady_row(result, reference)
    if not result.case.record.times:
        return [steady]
    rows = from_columns(**vars(result.transient()))
    for row in rows:
        if reference is not None:
            own = row["rms_height"], row["rms_height_error"]
            value, error = ratio(*own, *_height_at(reference, row["time"]))
            row["relative_rms_height"] = value
            row["relative_rms_height_error"] = 0.0 if result is reference else error
        row |= {f"initial_{name}": value for name, value in steady.items()}
    return rows


def _table(sweep: Sweep, inputs: Inputs) -> Table:
    _warn_if_the_wave_turns(sweep, inputs)
    rows: Table = []
    every = _points(sweep, inputs.study)
    for (point, is_reference), case in every.items():
        if is_reference:
            continue
        head = dict(point) | case.network.model_dump(include={"lattice", "columns", "rows"})
        head |= {"network": case.network.name} if case.network.custom else {}
        result, reference = inputs.results.get((point, False)), inputs.results.get((point, True))
        reason = inputs.failures.get((point, False)) or refusal(case)
        if not reason and sweep.reference and reference is None:
            cause = inputs.failures.get((point, True)) or refusal(every[point, True])
            reason = f"its reference: {cause}"
        if reason:
            where = f"sweep {sweep.name}: at {point_in_words(point)}, cells are left empty"
            print(f"warning: {where}: {reason}", file=sys.stderr)
        tail = {"reason": reason} if reason else {}
        if result is None:
            rows.append(head | tail)
        else:
            tail |= job_columns(inputs.study, case)
            rows += [head | row | tail for row in _rows(result, reference)]
    if empty := sum(math.isnan(row.get("relative_tension", 0)) for row in rows):
        print(
            f"warning: sweep {sweep.name}: at {empty} points the reference's tension is zero "
            "within its error, so relative_tension is left empty there",
            file=sys.stderr,
        )
    return rows


def _panels(table: Table) -> dict[str, str]:
    """A panel is relative only if every point that was made has a reference that is not zero."""
    made = [row for row in table if row.get("job")]
    return dict(
        relative if made and all(row.get(relative[0]) is not None for row in made) else absolute
        for absolute, relative in zip(ABSOLUTE.items(), RELATIVE.items(), strict=True)
    )


def _against_time(axes: "list[style.Axes]", table: Table, keys: list[str]) -> None:
    """A curve for each point. One that has no schedule is level."""
    height = list(_panels(table).items())[1]
    times = [row["time"] for row in table if row["time"] is not None]
    series = dict.fromkeys(tuple((key, row[key]) for key in keys) for row in table if row["job"])
    for one, (name, label) in zip(axes, [("p", "share intact, $p$"), height], strict=True):
        for index, point in enumerate(series):
            rows = select(table, **dict(point))
            if rows[0]["time"] is None:
                rows = [rows[0] | {"time": time} for time in (min(times), max(times))]
            text = point_in_words(point).replace("$", r"\$")
            points(one, rows, "time", name, label=text, **joined(index))
        one.set(xlabel="time (s)", ylabel=label)
        one.locator_params(axis="x", nbins=5)


def _against_first(axes: "list[style.Axes]", table: Table, keys: list[str]) -> None:
    """A curve against the first setting for each combination of the others."""
    (first, *others), panels = keys, _panels(table)
    series = dict.fromkeys(tuple(row[key] for key in others) for row in table)
    values = distinct(table, first)
    named = any(isinstance(value, str) for value in values)  # and so put side by side
    table = derived(table, "x", lambda row: values.index(row[first]) if named else row[first])
    for one, (name, label) in zip(axes, panels.items(), strict=True):
        for index, own in enumerate(series):
            held = dict(zip(others, own, strict=True))
            text = point_in_words(held.items()).replace("$", r"\$")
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


def draw(table: Table) -> "style.Figure":
    keys = list(takewhile(lambda name: name != "lattice", table[0]))
    figure, axes = style.panels(style.TWO_COLUMNS, 3.2, 1, 2)
    timed = "initial_tension" in table[0]
    (_against_time if timed else _against_first)(axes, table, keys)
    if timed or len(keys) > 1:
        legend = axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=1 if timed else 3)
    if missing := [
        point_in_words((key, row[key]) for key in keys) for row in table if not row.get("job")
    ]:
        note = textwrap.shorten(f"No result at {'; '.join(missing)}", 110, placeholder=" …")
        figure.suptitle(note, fontsize="small", style="italic", parse_math=False)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    """A figure for each of the configuration's sweeps."""
    figure = partial(Product, caption=CAPTION, draw=draw, always=True, with_gaps=True)
    return [
        figure(f"sweep_{one.name}", partial(_table, one), cases=partial(_cases, one))
        for one in study.sweeps
    ]
