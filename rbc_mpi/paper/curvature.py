"""A patch that is curved as a cell is: do the paper's links heat it, and does viscosity matter?"""

from collections.abc import Iterator

import numpy as np

from ..model.case import Case
from ..model.network import Layout
from ..plots import style
from ..plots.style import GREY, joined, look, points
from ..study.product import Inputs, Product, rounded, with_errors, with_steps
from ..study.settings import Study
from ..tables import Row, Table
from .cell import SLOW_FIT, fitted_links, height_drop, in_box, sound_length, thickened

RECORD = {"lags": 1200, "lag_time": 0.0025, "modes": 1}  # which spans 1 to 100 Hz
STEPS = 130_000  # for each replica, at a relative_error of 0.002
FLAT_SHARE = 0.25  # of those steps, for the flat controls


def _heating_cases(study: Study) -> dict[tuple[str, float | None], Case]:
    found = {}
    half = {"half intact": {"p": 0.5, "k_d": rounded(1 / study.cell.tau_cd, 6)}}
    for name, links in (fitted_links(study) | half).items():
        for radius, share in [(study.cell.radius, 1), (None, FLAT_SHARE)]:
            membrane = {"tension": study.cell.tension, "radius": radius}
            sampling = {} if study.sampling.realizations else {"replicas": 16}
            parts = {"links": links, "membrane": membrane, "record": RECORD, "sampling": sampling}
            case = in_box(study.case(Layout(), "fsbd", **parts), sound_length(study))
            found[name, radius] = with_steps(study, case, share * STEPS)
    return found


def _heating_table(inputs: Inputs) -> Iterator[Row]:
    for (name, radius), result in inputs.results.items():
        found, summary = result.response(), result.summary()
        yield {
            "series": name,
            "curvature": 1 / (radius or np.inf),
            "k": 2 * np.pi / summary["tension_wavelength"],
            "frequency": found.frequency,
            **with_errors(vars(found), "effective_energy"),
            **with_errors(summary, "tension", "dissipation", "work_per_cycle"),
        }


@Product.figure(_heating_table, _heating_cases, made="on request", only_for="hexagonal")
def curved_heating(table: Table) -> "style.Figure":
    """The effective energy of the longest wave for which the model holds, kR = 6, on a strip of the
    hexagonal net under the cell's bare tension: (a) with the cell's radius, and (b) flat. Points
    are shown where it is known to 25%. In equilibrium it is 1."""
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharex=True, sharey=True)
    for one, (curvature, panel) in zip(axes, table.groupby("curvature", sort=False), strict=True):
        for index, (name, rows) in enumerate(panel.groupby("series", sort=False)):
            known = rows.query("effective_energy_error < 0.25 * effective_energy")
            points(one, known, "frequency", "effective_energy", label=name, **joined(index))
        one.axhline(1, color=GREY, lw=0.6, zorder=0)
        title = f"$R = {1 / curvature:g}$ µm" if curvature else "flat"
        one.set(xscale="log", yscale="log", xlabel="frequency (Hz)", title=title)
    style.plain_log_ticks(axes[0].yaxis)
    axes[0].set_ylabel("effective energy ($k_BT$)")
    axes[1].legend()
    style.letter(axes)
    return figure


# The factors on the viscosity and on 1/D. A tenfold thicker outer fluid raises the mean 2.3 times.
FLUIDS = {"η × 10": (10, 1), "η × 10, D / 10": (10, 10), "η × 2.3": (2.3, 1)}
OWN_FLUID = "η"
ERROR = 2.5  # of the smaller patches' rms heights, as a multiple of relative_error


def _drop_cases(study: Study) -> dict[tuple[str, str], Case]:
    """Under the patch's and the fluid's names."""
    cell, links, found = study.cell, fitted_links(study), {}
    short, curved = sound_length(study), cell.radius
    patches = [(SLOW_FIT, None, short), (SLOW_FIT, curved, short), (SLOW_FIT, curved, cell.length)]
    patches += [(name, curved, short) for name in links if name != SLOW_FIT]
    for name, radius, length in patches:
        error = ERROR * study.relative_error * (length / short) ** 2
        case = study.case(
            Layout(),
            links=links[name],
            membrane={"tension": cell.tension, "radius": radius},
            sampling={"tension_error": 1e9, "rms_error": error},
        )
        case = in_box(case, length, square=True)
        patch = f"{name}, {'curved' if radius else 'flat'}, {max(case.network.box):.1f} µm"
        found[patch, OWN_FLUID] = case
        found |= {(patch, fluid): thickened(case, *factors) for fluid, factors in FLUIDS.items()}
    return found


def _drop_table(inputs: Inputs) -> Iterator[Row]:
    heights = {key: (run.rms_height, run.rms_height_error) for key, run in inputs.results.items()}
    for (patch, fluid), (height, error) in heights.items():
        drop = height_drop(heights[patch, OWN_FLUID], (height, error))
        if fluid == OWN_FLUID:
            drop["drop_error"] = 0.0
        yield {
            "patch": patch,
            "fluid": fluid,
            "rms_height": height,
            "rms_height_error": error,
        } | drop


@Product.figure(_drop_table, _drop_cases, made="on request", only_for="hexagonal")
def curved_viscosity(table: Table) -> "style.Figure":
    """The drop of a whole square patch's rms height in a thicker fluid, under the cell's bare
    tension. The smaller patches have only waves for which the curved model holds. The largest is
    the paper's, for whose longest waves the model is wrong by about 15%."""
    figure, (axes,) = style.panels(6.0, 3.3)
    places, patches = table.patch.factorize()
    for index, fluid in enumerate(FLUIDS):
        rows = table.assign(x=places + 0.18 * (index - 1))[table.fluid == fluid]
        points(axes, rows, "x", "drop", label=fluid, **look(index))
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.axhline(20, color=GREY, lw=0.8, linestyle="--", label="the paper's 20%")
    axes.set_xticks(range(len(patches)), [name.replace(", ", "\n", 1) for name in patches])
    axes.set_ylabel("drop of the rms height (%)")
    axes.legend(loc="center right")
    return figure
