"""Sweeps of any numeric settings: σ and the rms height at every combination of their values."""

import math
import sys
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from ..config.reader import merge
from ..config.schema import SettingError
from ..display import style
from ..display.style import DASHES, look, points
from ..errors import InputError
from ..model.case import Case, load_case
from ..model.network import Layout, direction_of
from ..tables import Table, column, select
from .product import Inputs, Product, ratio, with_error
from .settings import Study, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..result import Result

CAPTION = (
    "(a) The tension at the longest wave and (b) the rms height, with standard errors, against "
    "the sweep's first setting. Lines join the points."
)
Label = tuple[tuple[float, ...], bool]  # the values, and whether this is their reference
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


def _cases(sweep: Sweep, study: Study) -> dict[Label, Case]:
    found = {}
    try:
        for values in product(*sweep.vary.values()):
            changes = sweep.case
            for key, value in zip(sweep.vary, values, strict=True):
                section, _, name = key.partition(".")
                changes = merge(changes, {section: {name: value}})
            case = _case(study, changes)
            numbers = tuple(case.settings()[key] for key in sweep.vary)
            if not all(type(number) in (int, float) for number in numbers):
                raise InputError("vary: only numbers can be swept")
            found[numbers, False] = case
            if sweep.reference:
                found[numbers, True] = _case(study, merge(changes, sweep.reference))
    except InputError as error:
        raise SettingError("sweeps", f"{sweep.name}: {error}") from None
    return dict(sorted(found.items()))


def _has_no_tension(result: "Result") -> bool:
    """Whether a tension is zero within its error, or within rounding for a free membrane."""
    case = result.case
    bare = case.free and not case.membrane.tension and not case.membrane.confinement
    return bare or abs(result.tension) <= 3 * result.tension_error


def _warn_if_the_wave_turns(sweep: Sweep, inputs: Inputs) -> None:
    """A square lattice in a square box reads both waves, and so goes with either."""
    first: dict[str, str] = {}
    for (numbers, is_reference), result in inputs.results.items():
        point = ", ".join(f"{key} = {n:g}" for key, n in zip(sweep.vary, numbers, strict=True))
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
    for (numbers, is_reference), result in inputs.results.items():
        if is_reference:
            continue
        row, summary = dict(zip(sweep.vary, numbers, strict=True)), result.summary()
        row |= {key: summary["case"]["network"][key] for key in ("lattice", "columns", "rows")}
        row |= {"network": result.case.network.name} if result.case.network.custom else {}
        for name in ("tension", "rms_height", "p", "dissipation", "work_per_cycle", "kurtosis"):
            row |= {key: summary[key] for key in (name, f"{name}_error")}
        row["tension_bias"] = result.tension_bias
        row["wave_along"] = direction_of(summary["tension_modes"])
        rows.append(row)
        if (reference := inputs.results.get((numbers, True))) is None:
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


def draw(table: Table) -> "Figure":
    first, *others = (name for name in table[0] if "." in name)
    figure, axes = style.panels(style.TWO_COLUMNS, 3.2, 1, 2)
    # A panel is relative only if every point has a reference that is not zero.
    shown = dict(
        relative if all(row.get(relative[0]) is not None for row in table) else absolute
        for absolute, relative in zip(ABSOLUTE.items(), RELATIVE.items(), strict=True)
    )
    series, x = (
        dict.fromkeys(tuple(row[key] for key in others) for row in table),
        column(table, first),
    )
    for one, (name, label) in zip(axes, shown.items(), strict=True):
        for index, values in enumerate(series):
            held = dict(zip(others, values, strict=True))
            text = ", ".join(
                f"{key} = {value:g} {Case.unit_of(key)}" for key, value in held.items()
            )
            marks = look(index) | {"linestyle": DASHES[index % len(DASHES)], "linewidth": 0.6}
            points(one, select(table, **held), first, name, label=text, **marks)
        unit = Case.unit_of(first)
        one.set(xlabel=f"{first} ({unit})" if unit else first, ylabel=label)
        one.set_xscale("log" if x.max() > 30 * x.min() > 0 else "linear")
    if others:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    """A figure for each of the configuration's sweeps."""
    return [
        Product(
            f"sweep_{one.name}",
            partial(_table, one),
            CAPTION,
            draw=draw,
            cases=partial(_cases, one),
            always=True,
        )
        for one in study.sweeps
    ]
