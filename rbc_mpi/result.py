"""A finished run, as users see it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .description import described, doubts_about
from .ensemble.run import Run, levelled, why_blown_up
from .errors import BlownUpError, InputError
from .model.case import Case, has_known_parts
from .model.sphere import Harmonics
from .notebooks import ByDegree, as_html
from .observables import defining
from .observables.cell import equator_spectrum, movie
from .observables.correlations import Correlations, estimate_correlations
from .observables.heights import Curve, contour, point_psd
from .observables.response import Response, estimate_response
from .observables.spectrum import Estimator, Estimators, Spectrum
from .observables.transient import Transient, estimate_transient
from .planning.plan import tension_bias
from .plots.frames import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _by_degree(table: Any, scaled: str = "", factor: float = 4 * math.pi) -> Any:
    """A closed cell's table, with ``l`` for a mode's name and with the amplitudes a_lm."""
    columns = {"l": table.m} | {k: v for k, v in vars(table).items() if k not in ("m", "n", "k")}
    for name in scaled.split():
        columns |= {key: factor * columns[key] for key in (name, f"{name}_error")}
    return ByDegree(**columns)


class Result:
    """Estimates from one run, in kT, µm and s. Get one from ``run`` or ``load``.

    In a notebook it shows its summary as a table.

    Attributes:
        case: The run's settings, as a :class:`Case`.
        tension: The effective tension σ_eff at the box's longest wavelength, or of a closed cell's
            degree 2, in kT/µm². It includes the bare tension.
        tension_error: The standard error of ``tension``, in kT/µm².
        converged: Whether the run reached the errors that its case asks for.
        provisional: Whether it comes from the checkpoint of a run that has not finished.
        cpu_seconds: The CPU time of warm-up and sampling, in s, summed over the ranks.
    """

    def __init__(self, run: Run) -> None:
        if run.outcome == "blown_up":
            raise BlownUpError(why_blown_up(run))
        self.provisional: bool = run.outcome == "running"
        self._run = run = levelled(run) if self.provisional else run
        self._estimators = Estimators(run)
        self.case: Case = run.case
        tension = self._estimators.tension()
        self.tension: float = tension.value
        self.tension_error: float = tension.error
        self.converged: bool = run.outcome == "converged"
        self.cpu_seconds: float = run.cpu_seconds

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        if self.provisional:
            state = ", provisional"
        return f"Result(tension={self.tension:.1f} ± {self.tension_error:.2g} kT/µm²{state})"

    def _repr_html_(self) -> str:
        return as_html(described(self.summary()).items(), self.warnings)

    @cached_property
    def tension_bias(self) -> float:
        """A bound on the systematic error of ``tension`` from the grid and the step, in kT/µm²."""
        return tension_bias(self.case, self._run.plan) if has_known_parts(self.case) else math.nan

    @cached_property
    def rms_height(self) -> float:
        """The root-mean-square height √⟨h²⟩, in µm."""
        return self._estimators.rms_height().value

    @cached_property
    def rms_height_error(self) -> float:
        """The standard error of ``rms_height``, in µm."""
        return self._estimators.rms_height().error

    def spectrum(self, estimator: Estimator | None = None) -> Spectrum:
        """The power of each wave, and the tension that it implies.

        Args:
            estimator: ``"ratio"`` or ``"direct"`` takes both from that one estimator. By default
                the power is measured directly, and the tension by the more precise ratio.

        Returns:
            A :class:`Spectrum` of every mode with n ≥ 0, longest waves first. For a closed cell
            it has the columns ``l``, ``power``, ``tension`` and their errors, with ⟨a_lm²⟩ in µm².

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> spectrum = result.spectrum()
            >>> print(spectrum.m[0], spectrum.n[0], round(spectrum.k[0], 2))  # k is in 1/µm
            0 1 5.4
        """
        if estimator not in (None, "ratio", "direct"):
            raise InputError(f"estimator: must be 'ratio' or 'direct', not {estimator!r}")
        found = self._estimators.spectrum(estimator)
        if self.case.closed:
            return _by_degree(found, "power", 4 * math.pi / self.case.network.area**2)
        return found

    def weighted_tension(
        self, m: ArrayLike, n: ArrayLike, weights: ArrayLike
    ) -> tuple[float, float]:
        """A weighted sum of some modes' tensions. Its error allows for their correlation.

        Args:
            m: The modes' numbers along x, as in :meth:`spectrum`; or a closed cell's degrees.
            n: Their numbers along y, from 0 up; or 0 for a closed cell.
            weights: One number for each mode.

        Returns:
            Σ weights × σ_eff and its standard error, both in kT/µm².

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> mean, error = result.weighted_tension(m=[0, 1], n=[1, 0], weights=[0.5, 0.5])
            >>> 400 < mean < 600 and error < 10
            True
        """
        m, n, weights = np.atleast_1d(*np.broadcast_arrays(m, n, weights))
        found = self._estimators.weighted_tension(m, n, weights)
        return float(found.value), float(found.error)

    def minus(self, other: "Result", measure: "Callable[[Result], float]") -> tuple[float, float]:
        """A quantity of this run less that of another, with an error that holds for paired runs.

        The error comes from leaving out each replica of both runs in turn. With
        ``sampling.paired``, it can be far smaller than either run's own.

        Args:
            other: A run with as many replicas.
            measure: Gives the quantity of a result. For a ratio, take its logarithm.

        Returns:
            The difference and its standard error, in the quantity's unit.

        Example:
            >>> import rbc_mpi
            >>> case = rbc_mpi.load_case({"sampling": {"paired": True, "time_step": "40 us"}})
            >>> plain, stiffer = rbc_mpi.run(case), rbc_mpi.run(case.changed(membrane={"kappa": 5}))
            >>> rise, error = stiffer.minus(plain, lambda result: result.tension)
            >>> error < plain.tension_error / 4
            True
        """
        count = self._run.plan.replicas
        if not isinstance(other, Result) or other._run.plan.replicas != count:
            raise InputError(f"other: expected a result with as many replicas, which is {count}")
        for one in (self, other):
            one._require_finished("difference")
        each = [measure(self._without(i)) - measure(other._without(i)) for i in range(count)]
        return float(measure(self) - measure(other)), float(np.std(each) * math.sqrt(count - 1))

    def _without(self, replica: int) -> "Result":
        run = self._run
        arrays = {name: np.delete(array, replica, axis=0) for name, array in run.arrays.items()}
        plan = replace(run.plan, replicas=run.plan.replicas - 1)
        return Result(replace(run, arrays=arrays, plan=plan, whole=run))

    def _require_finished(self, what: str) -> None:
        if self.provisional:
            raise InputError(f"a run that has not finished gives no {what}")

    def correlations(self) -> Correlations:
        """How the longest modes forget their past. The case must set ``record.lags``.

        Returns:
            The :class:`Correlations`, with each mode's relaxation time in s. For a closed cell, the
            degree ``l`` takes the place of ``m``, ``n`` and ``k``.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}, "record": {"lags": 40}})
            >>> result.correlations().correlation.shape  # [lag, mode]
            (40, 8)
        """
        self._require_finished("time correlations")
        if not self.case.record.lags:
            raise InputError("record.lags: this run kept no time correlations")
        found = estimate_correlations(self._run)
        return _by_degree(found) if self.case.closed else found

    def response(self, point: bool = False) -> Response:
        """The response to a small force, the PSD and the effective energy, against frequency.

        The case must set ``record.lags``.

        Args:
            point: Give those of the height at one point, in place of the tracked modes'.

        Returns:
            The :class:`Response`, with an entry for each mode and frequency. For a closed cell, the
            degree ``l`` takes the place of ``m`` and ``n``, and a mode's amplitude is a_lm.

        Example:
            >>> import rbc_mpi
            >>> in_equilibrium = rbc_mpi.run({"record": {"lags": 100}})
            >>> round(float(in_equilibrium.response().effective_energy.mean()), 1)  # kT
            1.0
        """
        self._require_finished("response")
        found = estimate_response(self._run, point)
        if self.case.closed:
            return _by_degree(found, "" if point else "psd real imaginary")
        return found

    def transient(self) -> Transient:
        """How the rms height answers a change of the rates. The case must set ``links.schedule``.

        Returns:
            The :class:`Transient`, with an entry for each of ``record.times``.

        Example:
            >>> import rbc_mpi
            >>> links = {"p": 1, "schedule": [{"time": 0, "p": 0.2, "k_d": 1000}]}
            >>> found = rbc_mpi.run({"links": links, "record": {"times": [0, 0.005]}}).transient()
            >>> found.p.round(1).tolist(), bool(found.rms_height[1] > found.rms_height[0])
            ([1.0, 0.2], True)
        """
        self._require_finished("transient")
        if not self.case.record.times:
            cause = "this run's rates did not change, so it has no transient"
            raise InputError(f"links.schedule: {cause}")
        return estimate_transient(self._run)

    def contour(self) -> Curve:
        """The spectrum of the height along a line in y, as for a cell's contour of radius Ly/2π.

        It is that of a membrane that is endless along x, as in ``theory.contour_spectrum``. The
        waves that the box is too narrow for take their stiffness from those on either side.
        For a closed cell it is that of the equator, about the mean shape, from the mode 2 up.

        Returns:
            A :class:`Curve` of the power in µm² against the wavenumber q in 1/µm.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> result.contour().x[:3].round(1).tolist()
            [5.4, 10.8, 16.2]
        """
        grid = self._run.grid
        return (
            equator_spectrum(self._run, grid) if isinstance(grid, Harmonics) else contour(self._run)
        )

    def equator(self, replica: int = 0) -> dict[str, np.ndarray]:
        """A movie of a closed cell's equator. The case must set ``record.equator``.

        Args:
            replica: Which of the run's independent cells to take, from 0.

        Returns:
            A dictionary that ``fit("movie", …, exposure=0)`` takes. ``"radius (um)"`` is [frame,
            angle] at 128 even angles, and ``"time (s)"`` has the frames' times.

        Example:
            >>> import rbc_mpi
            >>> cell = {"membrane": {"radius": 0.3}, "record": {"equator": 200}}
            >>> result = rbc_mpi.run(cell | {"network": {"lattice": "geodesic", "spring": 0}})
            >>> result.equator()["radius (um)"].shape
            (200, 128)
        """
        self._require_finished("movie")
        if not self.case.record.equator:
            raise InputError("record.equator: this run kept no movie of a closed cell's equator")
        return movie(self._run, replica)

    def psd(self) -> Curve:
        """The power spectral density of one point's height. The case must set ``record.heights``.

        If one side of the box is more than twice the other, the PSD is scaled to a square of the
        same area, by the ratio of the two for a passive membrane with the measured stiffness.

        Returns:
            A :class:`Curve` of the one-sided PSD in µm²/Hz against the frequency in Hz.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}, "record": {"heights": 256}})
            >>> psd = result.psd()
            >>> bool(psd.y[0] > psd.y[-1])  # slow motions are the large ones
            True
        """
        self._require_finished("PSD")
        if self.case.record.heights < 16:
            raise InputError("record.heights: a PSD needs a run that kept 16 or more")
        return point_psd(self._run)

    def snapshot(self, replica: int = 0, refine: int = 1) -> Snapshot:
        """The last configuration of one replica.

        Args:
            replica: Which of the run's independent copies to take, from 0.
            refine: Give the heights on a grid this many times finer than the run's.

        Returns:
            A :class:`Snapshot` of the heights and anchors in µm, and of the links' states.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> result.snapshot().anchors.shape  # x, y and h of 8 × 12 anchors
            (96, 3)
        """
        arrays, grid = self._run.arrays, self._run.grid
        height = grid.height(arrays["state/modes"][replica], refine)
        places = arrays["state/anchors"][replica, :, : 3 if self.case.closed else 2]
        return self._snapshot(0.0, height, places, arrays["state/intact"][replica])

    def _snapshot(self, time: float, height: Any, places: Any, intact: Any) -> Snapshot:
        anchors = self._run.grid.on_surface(height, places.astype(float))
        return Snapshot(height, anchors, intact.astype(bool), time)

    def frames(self) -> list[Snapshot]:
        """The first replica's motion, if the case set ``record.frames``.

        Returns:
            A list with a :class:`Snapshot` for each frame, in order of time.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}, "record": {"frames": 5}})
            >>> len(result.frames())
            5
        """
        plan = self._run.plan
        parts: Any = (self._run.frames.get(name, []) for name in ("height", "anchors", "intact"))
        interval = plan.frame_stride * (plan.time_step or 1)
        frames = enumerate(zip(*parts, strict=True), 1)
        return [self._snapshot(number * interval, *frame) for number, frame in frames]

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        others: "Sequence[Result]" = (),
        labels: Sequence[str] | None = None,
    ) -> "Figure":
        """Draw the spectrum and the tension of each mode, with the theory that applies.

        Only the waves that the grid leaves undistorted are shown.

        Args:
            path: A PNG, PDF or SVG file to save the plot in.
            others: More results to draw beside this one.
            labels: A name for each result, this one first. By default they are named by the
                settings in which they differ.

        Returns:
            The matplotlib figure, which shows itself in a notebook.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> figure = result.plot("spectra.png", others=[rbc_mpi.run({})])
            >>> len(figure.axes)
            2
        """
        from .plots.runs import Shown, draw_spectra, labels_for
        from .plots.style import drawn

        if not isinstance(path, str | PathLike | None):
            raise InputError("path: expected a file's name. Give more results as others=[...]")
        others = () if others is None else others
        results = [self, *(others if isinstance(others, Iterable) else [others])]
        if not all(isinstance(one, Result) for one in results):
            raise InputError("others: expected a list of results, from run or load")
        names = [labels] if isinstance(labels, str) else labels
        names = labels_for([one.case for one in results]) if names is None else list(names)
        if len(names) != len(results):
            raise InputError(f"labels: give one for each result, {len(results)} in all")
        runs = []
        for one, name in zip(results, names, strict=True):
            plan, label = one._run.plan, f"{name} (provisional)" if one.provisional else f"{name}"
            runs.append(Shown(one.case, one._estimators.spectrum(), (plan.nx, plan.ny), label))
        return drawn(lambda: draw_spectra(runs), path)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result, if there are any."""
        return doubts_about(self._run, self.tension_bias)

    def summary(self) -> dict[str, Any]:
        """All that ``rbc-mpi summary --json`` prints.

        Returns:
            A dictionary of the estimates in kT, µm and s, with their errors, the settings and the
            provenance. ``rbc-mpi manual cases`` lists its fields.

        Example:
            >>> import rbc_mpi
            >>> result = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}})
            >>> result.summary()["replicas"]
            32
        """
        run, plan = self._run, self._run.plan
        accepted, tried = run.arrays["sums/moves"].sum(axis=0)
        found: dict[str, Any] = {}
        for observable in defining("summary"):  # the tension is from observables/spectrum.py
            found |= observable.summary(run)
        found |= {
            "tension_bias": None if math.isnan(self.tension_bias) else self.tension_bias,
            "converged": self.converged,
            "provisional": self.provisional,
            "cpu_seconds": self.cpu_seconds,
            "wall_seconds": run.wall_seconds,
            **({"degree": plan.nx - 1} if self.case.closed else {"grid": [plan.nx, plan.ny]}),
            "anchors": self.case.network.anchors,
            "time_step": plan.time_step or None,
            "replicas": plan.replicas,
            "realizations": int(run.arrays["sums/networks"].sum()),
            "steps": run.goal,
            "warmup_steps": plan.warmup + plan.equilibration,
            "acceptance": float(accepted / tried) if tried else None,
            "warnings": self.warnings,
            "case": self.case.model_dump(mode="json"),
            "provenance": run.provenance,
            "stretches": [asdict(segment) for segment in run.segments],
        }
        # A user's field never takes the place of one of ours.
        own = {f"own_{name}" if name in found else name: field for name, field in run.own.items()}
        for name, (value, error, _) in own.items():
            found |= {name: value, f"{name}_error": error}
        return found | {"own_units": {name: unit for name, (_, _, unit) in own.items()}}
