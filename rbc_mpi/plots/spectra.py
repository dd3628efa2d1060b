"""The spectra of one run or several, with the theory that applies to each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.case import Case
from ..observables.spectrum import Spectrum
from ..theory.applicable import expectation
from ..theory.membrane import stiffness
from . import style

# The share of the grid's largest k that is drawn. Beyond it, the subgrid correction distorts the
# spectrum of an automatic grid, and soon the spline distorts that of any grid.
TRUSTED = 0.4
FEWEST_MODES = 4  # which are drawn even on the coarsest grid
MANY_MODES = 150  # from which on the markers are small


class Shown(NamedTuple):
    """One run in the plot."""

    case: Case
    spectrum: Spectrum
    grid: tuple[int, int]
    label: str


def _trusted_modes(run: Shown) -> Spectrum:
    """The modes that the grid leaves undistorted, without mirror images."""
    found = run.spectrum
    largest = np.pi * min(np.divide(run.grid, run.case.network.box))
    distinct = np.flatnonzero((found.n > 0) | (found.m > 0))
    count = max(FEWEST_MODES, np.count_nonzero(found.k[distinct] <= TRUSTED * largest))
    return Spectrum(**{name: values[distinct[:count]] for name, values in vars(found).items()})


def _draw_run(left: "style.Axes", right: "style.Axes", run: Shown, index: int) -> list[Any]:
    """Draw one run's points and its theory, and return their two entries for the legend."""
    modes, area, kappa = _trusted_modes(run), run.case.network.area, run.case.membrane.kappa
    marks: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "none", "elinewidth": 0.6}
    marks |= style.look(index)
    marks |= style.DENSE if modes.k.size > MANY_MODES else {}
    left.errorbar(modes.k, modes.power / area, modes.power_error / area, **marks)
    label = run.label.replace("$", r"\$")  # or matplotlib would read it as mathematics
    points = right.errorbar(modes.k, modes.tension, modes.tension_error, label=label, **marks)
    theory = expectation(run.case, modes.m, modes.n)
    if theory is None:
        return [points, *right.plot([], [], linestyle="none", label="no theory applies")]
    curve = style.stroke(index)
    curve |= {"linestyle": "none", "marker": "_", "markersize": 9} if theory.by_mode else {}
    left.plot(modes.k, 1 / stiffness(modes.k, kappa, theory.tension), **curve)
    return [points, *right.plot(modes.k, theory.tension, label=theory.name, **curve)]


def draw_spectra(runs: Sequence[Shown]) -> "style.Figure":
    """The power per area on the left, and the tension that each mode implies on the right."""
    figure, (left, right) = style.panels(style.TWO_COLUMNS, 3 + 0.15 * len(runs), 1, 2, sharex=True)
    entries = [_draw_run(left, right, run, index) for index, run in enumerate(runs)]
    points, theories = zip(*entries, strict=True)
    k = np.array(left.dataLim.intervalx)
    for kappa in sorted({run.case.membrane.kappa for run in runs}):
        free = rf"free bilayer, $\kappa = {kappa:g}\,k_BT$"
        left.plot(k, 1 / stiffness(k, kappa), color=style.GREY, linewidth=0.7, label=free, zorder=0)
    left.legend(loc="lower left")
    left.set(xscale="log", yscale="log", ylabel=r"$\langle|h_k|^2\rangle\,/\,S$ (µm$^4$)")
    right.set(ylabel=r"$\sigma_\mathrm{eff}(k)$ ($k_BT$/µm$^2$)")
    right.update_datalim([(k[0], 0)])  # so that a small dependence on k looks small
    right.autoscale_view()
    for axes in (left, right):
        axes.set_xlabel(r"$k$ (µm$^{-1}$)")
        style.plain_log_ticks(axes.xaxis)
    style.letter([left, right])
    figure.legend(handles=[*points, *theories], loc="outside lower center", ncols=2)
    return figure
