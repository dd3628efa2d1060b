"""The whole cell: rival nets against measured curves, and the effect of viscosity."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..model.case import Case, load_case
from ..planning.plan import make_plan
from ..plots import style
from ..settings.reader import merge
from ..study.drawing import GUIDE, plot, with_legend
from ..study.product import Inputs, Product, caption_of, warn
from ..study.settings import Study
from ..study.sweeps import refusal
from ..tables import Row, Table, estimates
from .activity import FLUIDS, OWN_FLUID, SLOW_FIT, curved_viscosity, fitted_links
from .experiments import thickened
from .scorecard import ALL_INTACT

STEPS = 20_000  # that each replica samples at the least, at a relative_error of 0.0015
INTERVAL = 6e-4  # s between two heights, which reaches the 744 Hz of Betz et al.
MOST_LAGS = 3000
WITH_ATP, WITHOUT_ATP = "with ATP", "without ATP"
SUMMARISED = ("tension", "rms_height", "net_tension", "dissipation", "net_offset")


def _whole(study: Study, settings: dict[str, Any]) -> Case:
    """A cell of the study's radius with four replicas, which keeps its motion in time."""
    cell = {"membrane": {"radius": study.cell.radius}, "network": {"lattice": "geodesic"}}
    sampling = {"seed": study.sampling.seed, "replicas": 4, "tension_error": 1e9}
    usual = {"temperature": study.temperature, "sampling": sampling}
    case = load_case(merge(merge(usual, settings), cell | {"method": "fsbd"}))
    if refusal(case):
        return case
    step = make_plan(case).time_step  # a record would shorten it, for waves too fast to show here
    stride = max(1, int(INTERVAL / step))
    heights = max(64, round(STEPS * (0.0015 / study.relative_error) ** 2 / stride))
    record = {"heights": heights, "lags": min(heights // 3, MOST_LAGS), "lag_time": stride * step}
    return case.changed(sampling={"time_step": step}, record=record | {"modes": 2, "stress": True})


def _rivals(study: Study) -> dict[tuple[str, str], Case]:
    found = {}
    for rival in study.rivals:
        found[rival.name, WITH_ATP] = _whole(study, rival.case)
        found[rival.name, WITHOUT_ATP] = _whole(study, merge(rival.case, {"links": ALL_INTACT}))
    return found


def _measured(study: Study) -> dict[str, str]:
    """The names of the fits whose points each panel shows."""
    contours = [fit.name for fit in study.fits if fit.kind == "contour"][:1]
    return dict(zip(["contour"], contours, strict=False)) | dict(
        zip([WITH_ATP, WITHOUT_ATP], study.atp_pair, strict=False)
    )


def _curves(inputs: Inputs) -> Iterator[Row]:
    """Each curve in µm, s and kT. ``ratio`` is the simulated value over the measured one."""
    measured = {}
    for of, name in _measured(inputs.study).items():
        measured[of] = points = inputs.tables[f"fit_{name}"].query("series == 'data'")
        yield {"series": "measured", "of": of, "x": points.x, "y": points.y}
    for (name, atp), case in _rivals(inputs.study).items():
        if (result := inputs.results.get((name, atp))) is None:
            reason = inputs.failures.get((name, atp)) or refusal(case)
            warn(f"cell_curves: {name}, {atp}, is left empty: {reason}")
            yield {"series": name, "of": atp, "reason": reason}
            continue
        curves = {atp: result.psd()} | ({"contour": result.contour()} if atp == WITH_ATP else {})
        single = {"series": name} | estimates(result.summary(), *SUMMARISED)
        for of, curve in curves.items():
            x, y, error = curve.x, curve.y, curve.error
            ratio = np.full(x.size, np.nan)
            if of in measured:
                at, known = np.log(measured[of][["x", "y"]].to_numpy().T)
                ratio = y / np.exp(np.interp(np.log(x), at, known, left=np.nan, right=np.nan))
            yield single | {"of": of, "x": x, "y": y, "y_error": error, "ratio": ratio}
        for point in (False, True) if atp == WITH_ATP else ():
            found: Any = result.response(point).to_pandas().query("l < 3")
            energy = {"y": found.effective_energy, "y_error": found.effective_energy_error}
            yield single | {"of": "point" if point else "degree 2", "x": found.frequency, **energy}


def draw_curves(table: Table) -> "style.Figure":
    """Rival nets on a whole cell. (a) The equator's spectrum, beside the study's first measured
    contour. A point's PSD (b) with ATP and (c) with every link intact, beside the study's pair of
    measured ones. (d) The effective energy of the degree 2, where it is known to 30%."""
    figure, axes = style.panels(style.TWO_COLUMNS, 6.4, 2, 2)
    style.letter(axes)
    table = table.reindex(columns=table.columns.union(["x", "y", "y_error"]))
    psd = {"xlabel": "frequency (Hz)", "ylabel": "PSD (µm$^2$/Hz)", "yscale": "log"}
    shown = {
        "of == 'contour' and x < 8": psd
        | {"xlabel": "$q$ (µm$^{-1}$)", "ylabel": "power (µm$^2$)"},
        f"of == '{WITH_ATP}'": psd | {"title": WITH_ATP},
        f"of == '{WITHOUT_ATP}'": psd | {"title": WITHOUT_ATP},
        "of == 'degree 2' and x >= 1 and y_error < 0.3 * y": psd
        | {"ylabel": "effective energy ($k_BT$)", "yscale": "linear"},
    }
    simulated, measured = (table[(table.series == "measured") == one] for one in (False, True))
    for one, (where, labels) in zip(axes, shown.items(), strict=True):
        name = lambda text: text.replace("$", r"\$")  # noqa: E731
        plot(one, simulated, "x", "y", label=name, where=where, joined=True, xscale="log", **labels)
        if len(points := measured.query(where)):
            one.plot(points.x, points.y, color=style.INK, lw=2.2, label="measured", zorder=5)
    axes[-1].axhline(1, **GUIDE)
    return with_legend(figure)


def _fluids(study: Study) -> dict[tuple[str, str], Case]:
    slow = {"membrane": {"tension": study.cell.tension}, "links": fitted_links(study)[SLOW_FIT]}
    case, name = load_case(slow), f"{SLOW_FIT}, closed, R = {study.cell.radius:g} µm"
    fluids = {OWN_FLUID: case} | {fluid: thickened(case, *by) for fluid, by in FLUIDS.items()}
    return {
        (name, fluid): _whole(study, one.model_dump(exclude_defaults=True))
        for fluid, one in fluids.items()
    }


def products(study: Study) -> Iterator[Product]:
    """Both figures, which are made only if the key ``figures`` names them."""
    caption = "The drop of a whole cell's rms height in a thicker fluid, for the paper's slow fit."
    table, draw = curved_viscosity.table, curved_viscosity.draw
    yield Product("cell_viscosity", table, caption, draw, _fluids, made="on request")

    def cases(study: Study) -> dict[tuple[str, str], Case]:
        return {label: case for label, case in _rivals(study).items() if not refusal(case)}

    if study.rivals:
        needs = tuple(f"fit_{name}" for name in _measured(study).values())
        parts = "cell_curves", _curves, caption_of(draw_curves), draw_curves, cases
        yield Product(*parts, needs=needs, made="on request", with_gaps=True)
