"""How σ depends on the time step, the grid and the box."""

from contextlib import suppress
from typing import NamedTuple

from ...config.schema import SettingError
from ...errors import InputError
from ...model.case import Case
from ...planning.plan import make_plan
from ...planning.resolution import grid_with
from ...tables import Table
from ..product import Inputs, Product, nominal_tension, with_error
from ..settings import Study


class Trial(NamedTuple):
    """``setting`` is a factor on the automatic step, points a spacing, or a factor on the box."""

    varied: str
    p: float
    k_d: float
    setting: float


def _steps(case: Case) -> dict[float, Case]:
    step, found = make_plan(case).time_step, {1.0: case}
    for factor in (0.5, 2.0, 4.0):
        changed = case.changed(sampling={"time_step": float(f"{factor * step:.3g}")})
        try:
            make_plan(changed.changed(sampling={"time_step": 1.5 * factor * step}))
        except SettingError:  # unstable, or nearly
            continue
        found[factor] = changed
    return found


def _cases(study: Study) -> dict[Trial, Case]:
    box = study.box("hexagonal")
    found: dict[Trial, Case] = {}
    for p, k_d in [(1.0, 0), (0.5, 200), (0.5, 10_000)]:
        case = with_error(study.case(box, links={"p": p, "k_d": k_d}), 0.4 * study.relative_error)
        found |= {Trial("step", p, k_d, f): one for f, one in sorted(_steps(case).items())}
    for p in (1.0, 0.5):
        case = with_error(study.case(box, "fmc", links={"p": p}), 0.4 * study.relative_error)
        for points in (2, 3, 4, 8):
            grid = grid_with(case.network, points)
            found[Trial("grid", p, 0, points)] = case.changed(sampling={"grid": grid})
        for factor in (0.5, 1, 2, 3):
            size = {"columns": max(2, round(factor * box.columns))}
            size["rows"] = 2 * max(1, round(factor * box.rows / 2))
            with suppress(InputError):  # as when half the box has no room for the defects
                resized = with_error(case.changed(network=size), 0.85 * study.relative_error)
                found[Trial("box", p, 0, factor)] = resized
    return found


def _table(inputs: Inputs) -> Table:
    """``shift`` is the distance, in % of σ(1), from the finest step or grid or the largest box."""
    rows = []
    for trial, result in inputs.results.items():
        series = [other for other in inputs.results if other[:3] == trial[:3]]
        best = inputs.results[min(series) if trial.varied == "step" else max(series)]
        percent, summary = 100 / nominal_tension(result.case), result.summary()
        rows.append(
            trial._asdict()
            | {"method": result.case.method, "time_step": summary["time_step"]}
            | {"length": max(result.case.network.box)}
            | {"tension": result.tension, "tension_error": result.tension_error}
            | {"shift": percent * (result.tension - best.tension)}
            | {"shift_error": percent * result.tension_error}
        )
    return rows


CONVERGENCE = Product("convergence", _table, _cases, figure="convergence")
