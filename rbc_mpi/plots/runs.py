"""Plots of one run or several: spectra with the theory that applies, transients, and labels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.case import Case
from ..observables.spectrum import Spectrum
from ..tables import Table
from ..theory.exact import expectation
from ..theory.membrane import stiffness
from . import style

# The share of the grid's largest k that is drawn. Beyond it, the subgrid correction distorts the
# spectrum of an automatic grid, and soon the spline distorts that of any grid.
TRUSTED = 0.4
FEWEST_MODES = 4  # which are drawn even on the coarsest grid
MANY_MODES = 150  # from which on the markers are small
MOST_DIFFERENCES = 3  # settings in one label
LONGEST_VALUE = 24  # characters; a table of forces or a user's net is far longer


def differing_keys(cases: Sequence[Case]) -> list[str]:
    """The dotted keys that make these cases different runs."""
    settings = [case.settings() for case in cases]
    keys = {key for case in cases for key in case.identity()}
    return [key for key in settings[0] if key in keys and len({str(s[key]) for s in settings}) > 1]


def label(case: Case, keys: Iterable[str]) -> str:
    """Some of a case's settings, as in 'p = 0.5, k_d = 10 /s'."""
    settings = case.settings()

    def entry(key: str) -> str:
        name, value = key.rpartition(".")[2], settings[key]
        if value is None:
            return f"{name} not set"
        text = f"{value:.4g} {Case.unit_of(key)}" if isinstance(value, float) else str(value)
        text = text.replace(" 1/s", " /s").strip()
        return f"{name} = {text if len(text) <= LONGEST_VALUE else '…'}"

    return ", ".join(map(entry, keys))


def labels_for(cases: Sequence[Case]) -> list[str]:
    """A legend's entry for each case. They are numbered if their settings cannot name them."""
    if len(cases) == 1:
        keys = ["links.p", "links.k_d"] if cases[0].links.switching else ["links.p"]
        return [label(cases[0], keys)]
    keys = differing_keys(cases)
    labels = [label(case, keys) for case in cases]
    if len(keys) > MOST_DIFFERENCES or len(set(labels)) < len(labels):
        return [f"run {number}" for number, _ in enumerate(cases, 1)]
    return labels


class Shown(NamedTuple):
    """One run in the plot."""

    case: Case
    spectrum: Spectrum
    grid: tuple[int, int]
    label: str


def _draw_run(left: "style.Axes", right: "style.Axes", run: Shown, index: int) -> list[Any]:
    """Draw one run's points and its theory, and return their two entries for the legend."""
    # Only the modes that the grid leaves undistorted are drawn, without their mirror images.
    found, area, kappa = run.spectrum, run.case.network.area, run.case.membrane.kappa
    largest = np.pi * min(np.divide(run.grid, run.case.network.box))
    if run.case.closed:  # whose waves are exact up to a degree that is set
        largest = found.k[-1] / (TRUSTED if run.case.sampling.degree else 1)
    distinct = np.flatnonzero((found.n > 0) | (found.m > 0))
    count = max(FEWEST_MODES, np.count_nonzero(found.k[distinct] / TRUSTED <= largest))
    modes = Spectrum(**{name: values[distinct[:count]] for name, values in vars(found).items()})

    marks = style.OPEN | style.look(index)
    if modes.k.size > MANY_MODES:
        marks |= style.DENSE
    left.errorbar(modes.k, modes.power / area, modes.power_error / area, **marks)
    text = run.label.replace("$", r"\$")  # or matplotlib would read it as mathematics
    points = right.errorbar(modes.k, modes.tension, modes.tension_error, label=text, **marks)
    theory = expectation(run.case, modes.m, modes.n)
    if theory is None:
        return [points, *right.plot([], [], linestyle="none", label="no theory applies")]
    curve = style.stroke(index)
    if theory.by_mode:
        curve |= {"linestyle": "none", "marker": "_", "markersize": 9}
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


def draw_transients(shown: Mapping[str, tuple[Table, Sequence[float]]]) -> "style.Figure":
    """The rms height and the share of intact links against time, after the rates have changed.

    Each title has a column, from a ``Transient``'s table and the times in s of its changes.
    """
    count = len(shown)
    layout = {"sharex": "col", "sharey": "row", "height_ratios": (5, 2)}
    figure, axes = style.panels(2.2 + 2.4 * count, 3.8, 2, count, **layout)
    for index, (title, (table, changes)) in enumerate(shown.items()):
        height, share = axes[index], axes[count + index]
        in_nm = table.assign(**1e3 * table.filter(like="rms_height"))
        style.points(height, in_nm, "time", "rms_height", **style.joined(index))
        style.points(share, table, "time", "p", **style.joined(index))
        for time in changes:
            height.axvline(time, color=style.GREY, lw=0.6, zorder=0)
            share.axvline(time, color=style.GREY, lw=0.6, zorder=0)
        share.locator_params(axis="x", nbins=5)
        height.set_title(title)
        share.set(xlabel="time (s)", ylim=(-0.08, 1.08))
    axes[0].set_ylabel("rms height (nm)")
    axes[count].set_ylabel("share intact, $p$")
    return figure
