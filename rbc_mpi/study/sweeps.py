"""Sweeps of any settings, or of whole cases: every observable at each of their points."""

import json
import math
import textwrap
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import product, takewhile
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model.case import Case, load_case
from ..model.patch import direction_of
from ..planning.plan import make_plan
from ..plots import style
from ..settings.reader import merge
from ..settings.sections import SettingError
from ..tables import Estimate, Row, Table, estimate, estimates, ratio, stack
from .drawing import LABELS, name_places, panels, plot, with_legend
from .product import Inputs, Product, caption_of, job_columns, warn, with_error
from .settings import Study, Sweep

if TYPE_CHECKING:
    from ..result import Result

Point = tuple[tuple[str, Any], ...]  # each swept key with its value, and perhaps the case's name
FIRST = ("tension", "rms_height", "p", "dissipation", "work_per_cycle", "kurtosis")
# The numbers of a summary that are about the run, and are no observables.
OF_THE_RUN = {"cpu_seconds", "wall_seconds", "acceptance"}
OF_THE_RUN |= {
    "time_step",
    "replicas",
    "realizations",
    "steps",
    "warmup_steps",
    "anchors",
    "degree",
}
DRAWN = ["tension", "rms_height", "relative_tension", "relative_rms_height"]
UNKNOWN = (math.nan, math.nan)


def combinations(
    settings: dict[str, Any], vary: dict[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each choice of one value for every key of ``vary``, and the settings with it laid over."""
    for values in product(*vary.values()):
        chosen, changed = dict(zip(vary, values, strict=True)), settings
        for key, value in chosen.items():
            section, _, name = key.partition(".")
            changed = merge(changed, {section: {name: value} if name else value})
        yield chosen, changed


def point_of(case: Case, keys: Iterable[str]) -> Point:
    """A case's settings as a table's cells. A table or a graph is there by its fingerprint."""
    values = ((key, case.settings()[key]) for key in keys)
    return tuple((k, v if type(v) in (int, float, str) else json.dumps(v)) for k, v in values)


def point_in_words(point: Iterable[tuple[str, Any]]) -> str:
    words = []
    for key, value in point:
        if key == "links.schedule" and (changes := json.loads(value)):
            each = ("p = {p:g}, k_d = {k_d:g} /s from {time:g} s".format(**one) for one in changes)
            words.append(textwrap.shorten("; ".join(each), 70, placeholder=" …"))
        elif isinstance(value, str):
            words.append(value if key == "case" else f"{key} = {value}")
        else:
            words.append(f"{key} = {value:g} {Case.unit_of(key)}".strip())
    return ", ".join(words)


plan_of = cache(make_plan)  # which is asked for both to list a job and to schedule it


@cache
def refusal(case: Case) -> str:
    """Why a case cannot be simulated, such as that its sheet buckles; or else ''."""
    try:
        plan_of(case)
    except SettingError as error:
        return str(error)
    return ""


def _case(study: Study, changes: dict[str, Any]) -> Case:
    """In the study's box of the lattice that the changes name; else its only or its main one."""
    network = changes["network"] if isinstance(changes.get("network"), dict) else {}
    if network.keys() & {"file", "custom"}:
        box = None
    elif "lattice" in network:
        named = {"network": {"lattice": network["lattice"]}, "membrane": {"radius": 1}}
        box = study.box(load_case(named).network.lattice)
    else:
        box = study.boxes[0] if len(study.boxes) == 1 else study.box(study.lattice)
    shared = study.shared(box, str(changes.get("method", "fsbd")).lower())
    case = load_case(merge(shared | {"temperature": study.temperature}, changes))
    has_error = (changes.get("sampling") or {}).get("tension_error") is not None
    return case if has_error or case.network.spring == 0 else with_error(case, study.relative_error)


def _points(sweep: Sweep, study: Study) -> dict[Point, list[Case]]:
    """Each point's case, and then any reference. Numbers rise, and other values are as listed."""
    found, places = {}, {}
    for number, own in enumerate(sweep.cases or [{}], 1):
        named = {"case": str(own.get("name", number))} if sweep.cases else {}
        settings = merge(sweep.case, {key: value for key, value in own.items() if key != "name"})
        for chosen, changes in combinations(settings, sweep.vary):
            try:
                runs = [_case(study, changes)]
                if sweep.reference:
                    runs.append(_case(study, merge(changes, sweep.reference)))
            except InputError as error:
                at = ", ".join(f"{key} = {value!s:.40}" for key, value in (named | chosen).items())
                raise SettingError("sweeps", f"{sweep.name}: {error} (at {at})") from None
            varied = point_of(runs[0], sweep.vary)
            ranks = [
                (1, sweep.vary[key].index(chosen[key])) if isinstance(value, str) else (0, value)
                for key, value in varied
            ]
            point = (*varied, *named.items())
            found[point], places[point] = runs, (number, *ranks)
    return {point: found[point] for point in sorted(found, key=places.__getitem__)}


def _cases(sweep: Sweep, study: Study) -> dict[tuple[Point, int], Case]:
    """The points that can be simulated under 0, and their references under 1."""
    points, found = _points(sweep, study), {}
    for point, runs in points.items():
        for index, case in enumerate(takewhile(lambda case: not refusal(case), runs)):
            found[point, index] = case
    if not found:
        point, runs = next(iter(points.items()))
        cause = f"at {point_in_words(point)}: {refusal(runs[0])}"
        raise SettingError("sweeps", f"{sweep.name}: no point can be simulated; {cause}")
    return found


def _rows(result: "Result", reference: "Result | None") -> Iterator[Row]:
    """A point's row. With a schedule, there is one for each of ``record.times``."""

    def relative(row: Row, name: str, bottom: Estimate) -> dict[str, float]:
        value, error = ratio(estimate(row, name), bottom)
        if result is reference and not math.isnan(value):
            error = 0.0
        return {f"relative_{name}": value, f"relative_{name}_error": error}

    summary = result.summary()
    steady = estimates(summary, *FIRST)
    steady["tension_bias"] = result.tension_bias
    if not result.case.closed:
        steady["wave_along"] = direction_of(summary["tension_modes"])
    for key, value in summary.items():
        if isinstance(value, Real) and type(value) is not bool and key not in OF_THE_RUN:
            steady[key] = value
    if reference is not None:
        # There is no ratio to a tension that is zero within its error, or within rounding.
        case, tension = reference.case, (reference.tension, reference.tension_error)
        bare = case.free and not case.membrane.tension and not case.membrane.confinement
        is_zero = bare or abs(tension[0]) <= 3 * tension[1]
        height = reference.rms_height, reference.rms_height_error
        steady |= relative(steady, "tension", UNKNOWN if is_zero else tension)
        steady |= relative(steady, "rms_height", height)
    if not result.case.record.times:
        yield steady
        return
    for row in stack([vars(result.transient())]).to_dict("records"):
        if reference is not None:
            times = reference.case.record.times
            if times:  # it has a schedule too, perhaps with other times
                found = reference.transient()
                heights = zip(found.rms_height, found.rms_height_error, strict=True)
                height = dict(zip(times, heights, strict=True)).get(row["time"], UNKNOWN)
            row |= relative(row, "rms_height", height)
        yield row | {f"initial_{name}": value for name, value in steady.items()}


def _table(sweep: Sweep, inputs: Inputs) -> list[Row]:
    first: dict[str, str] = {}  # a square lattice in a square box has both waves, and suits either
    for (point, is_reference), run in inputs.results.items():
        where = ("the reference of " if is_reference else "") + point_in_words(point)
        if not run.case.closed:
            first.setdefault(direction_of(run.case.network.longest_modes()), where)
    if first.keys() >= {"x", "y"}:
        warn(
            f"sweep {sweep.name}: the longest wave, from which the tension is read, turns: it runs "
            f"along x at {first['x']}, and along y at {first['y']}. A net's tension can differ "
            "between the two, so keep one side of the box the longer"
        )

    rows: list[Row] = []
    for point, (case, *other) in _points(sweep, inputs.study).items():
        head = dict(point) | case.network.model_dump(include={"lattice", "columns", "rows"})
        if case.closed:
            head = dict(point) | {"lattice": case.network.lattice, "anchors": case.network.anchors}
        if case.network.custom:
            head["network"] = case.network.name
        result, reference = inputs.results.get((point, 0)), inputs.results.get((point, 1))
        reason = ""
        if result is None:
            reason = inputs.failures.get((point, 0), refusal(case))
        elif other and reference is None:
            reason = "its reference: " + inputs.failures.get((point, 1), refusal(other[0]))
        if reason:
            warn(f"sweep {sweep.name}: at {point_in_words(point)}, cells are left empty: {reason}")
        tail = {"reason": reason} if reason else {}
        if result is None:
            rows.append(head | tail)
        else:
            tail |= job_columns(inputs.study, case)
            rows += [{**head, **row, **tail} for row in _rows(result, reference)]
    if empty := sum(math.isnan(row.get("relative_tension", 0)) for row in rows):
        warn(
            f"sweep {sweep.name}: at {empty} points the reference's tension is zero within its "
            "error, so relative_tension is left empty there"
        )
    return rows


def draw(table: Table) -> "style.Figure":
    """(a) The tension at the longest wave and (b) the rms height, with standard errors, against
    the sweep's first setting. Where that is a number, lines join the points. With a schedule
    of rates, the panels show (a) the share of intact links and (b) the rms height against time."""
    keys, timed = list(takewhile(lambda name: name != "lattice", table)), "initial_tension" in table
    table = table.reindex(columns=table.columns.union(DRAWN))
    made = table[table.rms_height.notna()]
    x, *others = ["time", *keys] if timed else keys
    values = table[x].dropna().unique().tolist()
    named = any(isinstance(value, str) for value in values)  # and so put side by side
    shown = table.assign(x=table[x].map(values.index) if named else table[x], curve="")
    if timed:  # a point without a schedule is level
        ends = [[min(values), max(values)] if math.isnan(time) else time for time in made.time]
        shown = made.assign(x=ends, curve="").explode("x")

    def label(_: str, *held: Any) -> str:
        return point_in_words(zip(others, held, strict=True)).replace("$", r"\$")

    figure, axes = panels(2)
    unit = "" if named or timed else Case.unit_of(x)
    title = f"{x} ({unit})" if unit else LABELS.get(x, x)
    for one, y in zip(axes, ["p" if timed else "tension", "rms_height"], strict=True):
        # A panel is relative only if every point that was made has a reference that is not zero.
        if y != "p" and len(made) and made[f"relative_{y}"].notna().all():
            y = f"relative_{y}"
        plot(one, shown, "x", y, ["curve", *others], label, joined=not named, xlabel=title)
        if named:
            name_places(one, values, rotation=20, ha="right")
        elif max(values) > 30 * min(values) > 0:
            one.set_xscale("log")
        else:
            one.locator_params(axis="x", nbins=5)
    if missing := table.drop(made.index)[keys].to_dict("records"):
        places = "; ".join(point_in_words(point.items()) for point in missing)
        note = textwrap.shorten(f"No result at {places}", 110, placeholder=" …")
        figure.suptitle(note, fontsize="small", style="italic", parse_math=False)
    return with_legend(figure)


def products(study: Study) -> Iterator[Product]:
    """A figure for each of the configuration's sweeps."""
    for sweep in study.sweeps:
        name, table, cases = f"sweep_{sweep.name}", partial(_table, sweep), partial(_cases, sweep)
        yield Product(name, table, caption_of(draw), draw, cases, made="always", with_gaps=True)
