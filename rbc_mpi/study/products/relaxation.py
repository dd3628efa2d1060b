"""The long modes' relaxation times against τ_m, taken at each mode's measured σ_eff."""

from ... import theory
from ...model.case import Case
from ...planning.plan import make_plan
from ...planning.scales import scales_of
from ...tables import Table, from_columns
from ..product import Inputs, Product, with_steps
from ..settings import Study

LINKS: list[tuple[float, float]] = [
    (1.0, 0),
    (0.5, 10_000),
    (0.5, 200),
    (0.5, 10),
    (0.2, 10),
]  # (p, k_d)


def _cases(study: Study) -> dict[tuple[float, float], Case]:
    intact = study.case(study.box("hexagonal"))
    lag_time = float(f"{scales_of(intact).membrane_time / 20:.2g}")
    found: dict[tuple[float, float], Case] = {}
    for p, k_d in LINKS:
        case = intact.changed(links={"p": p, "k_d": k_d})
        step = min(make_plan(case).time_step, lag_time)
        case = case.changed(
            sampling={"time_step": step}, record={"lags": 200, "lag_time": lag_time, "modes": 8}
        )
        duration = 200 * scales_of(case).membrane_time
        found[p, k_d] = with_steps(study, case, make_plan(case).warmup + duration / step)
    return found


def _table(inputs: Inputs) -> Table:
    rows = []
    for (p, k_d), result in inputs.results.items():
        found, spectrum, membrane = result.correlations(), result.spectrum(), result.case.membrane
        place = {mode: i for i, mode in enumerate(zip(spectrum.m, spectrum.n, strict=True))}
        at = [place[mode] for mode in zip(found.m, found.n, strict=True)]
        tension = spectrum.tension[at]
        tau_m = theory.relaxation_time(found.k, membrane.kappa, tension, membrane.viscosity)
        tau_m_error = tau_m * spectrum.tension_error[at] / (membrane.kappa * found.k**2 + tension)
        ratio = found.time / tau_m
        rows += from_columns(
            p=p,
            k_d=k_d,
            m=found.m,
            n=found.n,
            k=found.k,
            time=found.time,
            time_error=found.time_error,
            tau_m=tau_m,
            tau_m_error=tau_m_error,
            ratio=ratio,
            ratio_error=(found.time_error**2 + (ratio * tau_m_error) ** 2) ** 0.5 / tau_m,
        )
    return rows


RELAXATION = Product("relaxation", _table, _cases, figure="relaxation")
