"""A finished run, as users see it."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .ensemble import stopping
from .ensemble.run import Run
from .errors import InputError
from .model.case import Case
from .model.clusters import slack_net
from .observables import observables
from .observables.correlations import Correlations, correlations
from .observables.curves import Curve
from .observables.goals import standing
from .observables.heights import point_psd
from .observables.response import FEWEST_LAGS, Response, is_recorded, response
from .observables.spectrum import Estimator, Estimators, Spectrum, contour
from .planning.advice import bias_warnings
from .planning.plan import tension_bias
from .watching.frames import Snapshot, snapshot_of


class Result:
    """Estimates from one run, in kT, µm and s. Get one from ``run`` or ``load``."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._estimators = Estimators(run.sampled)
        self.case: Case = run.case
        tension = self._estimators.tension()
        self.tension: float = tension.value
        self.tension_error: float = tension.error
        self.converged: bool = run.outcome == "converged"
        self.cpu_seconds: float = run.cpu_seconds

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"Result(tension={self.tension:.1f} ± {self.tension_error:.2g} kT/µm²{state})"

    @cached_property
    def tension_bias(self) -> float:
        """A bound on the systematic error of ``tension`` from the grid and the step, in kT/µm²."""
        return tension_bias(self.case, self._run.plan)

    @cached_property
    def _rms(self) -> Any:
        return self._estimators.rms_height()

    @property
    def rms_height(self) -> float:
        """√⟨h²⟩ in µm."""
        return float(self._rms.value)

    @property
    def rms_height_error(self) -> float:
        return float(self._rms.error)

    def spectrum(self, estimator: Estimator | None = None) -> Spectrum:
        """Every mode with n ≥ 0. ``estimator`` makes power and tension come from the same one."""
        if estimator not in (None, "ratio", "direct"):
            raise InputError(f"estimator: must be 'ratio' or 'direct', not {estimator!r}")
        return self._estimators.spectrum(estimator)

    def weighted_tension(
        self, m: ArrayLike, n: ArrayLike, weights: ArrayLike
    ) -> tuple[float, float]:
        """Σ weights × σ_eff in kT/µm², and its error, which allows for the modes' correlation.

        Args:
            m: The modes' numbers along x, as in :meth:`spectrum`.
            n: Their numbers along y, from 0 up.
            weights: One for each mode.
        """
        found = self._estimators.weighted_tension(
            *np.atleast_1d(*np.broadcast_arrays(m, n, weights))
        )
        return float(found.value), float(found.error)

    def correlations(self) -> Correlations:
        """Time correlations and relaxation times, if the case set ``record.lags``."""
        if not self.case.record.lags:
            raise InputError("record.lags: this run kept no time correlations")
        return correlations(self._run.sampled)

    def response(self, point: bool = False) -> Response:
        """The response, the PSD and the effective energy against frequency, with ``record.lags``.

        Args:
            point: Give those of the height at one point, in place of the tracked modes'.
        """
        if not is_recorded(self._run.sampled):
            older = self.case.record.lags >= FEWEST_LAGS
            cause = (
                "an older release made this run" if older else f"it kept under {FEWEST_LAGS} lags"
            )
            raise InputError(f"record.lags: this run has no response, since {cause}")
        return response(self._run.sampled, point)

    def contour(self) -> Curve:
        """A contour's spectrum in µm² against q in 1/µm, along y: as on a cell of radius Ly/2π."""
        return contour(self._run.sampled)

    def psd(self) -> Curve:
        """One point's one-sided PSD in µm²/Hz against f in Hz, if ``record.heights`` was set."""
        if self.case.record.heights < 16:
            raise InputError("record.heights: a PSD needs a run that kept 16 or more")
        return point_psd(self._run.sampled)

    def snapshot(self, replica: int = 0, refine: int = 1) -> Snapshot:
        """A replica's last configuration, on the run's grid or one ``refine`` times finer."""
        arrays, grid = self._run.arrays, self._run.grid
        height = grid.height(arrays["state/modes"][replica], refine)
        places = arrays["state/anchors"][replica, :, :2].astype(float)
        return snapshot_of(grid.box, height, places, arrays["state/intact"][replica], 0.0)

    def frames(self) -> list[Snapshot]:
        """The first replica's frames, if the case set ``record.frames``."""
        plan, box = self._run.plan, self.case.network.box
        parts: Any = (self._run.frames.get(name, []) for name in ("height", "anchors", "intact"))
        interval = plan.frame_stride * (plan.time_step or 1)
        return [
            snapshot_of(box, height, places.astype(float), intact, (index + 1) * interval)
            for index, (height, places, intact) in enumerate(zip(*parts, strict=True))
        ]

    def _shortfall(self) -> str:
        run = self._run
        excess = standing(run.sampled).excess
        if excess <= 1:
            return "not converged: sampling.max_steps ended the run too early to trust its errors"
        advice = {
            "max_steps": "It reached sampling.max_steps; raise that and run it again",
            "out_of_reach": f"It would need about {stopping.steps_needed(run, excess):.1g} steps a "
            "replica; set sampling.max_steps or more sampling.replicas if you mean that",
            "network_scatter": "What is left is scatter between the networks; raise "
            "sampling.realizations, or leave it out",
        }[run.outcome]
        return f"not converged: the error is {excess:.3g} times the one requested. {advice}"

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result, if there are any."""
        found = [] if self.converged else [self._shortfall()]
        found += [text for one in observables() for text in one.warnings(self._run.sampled)]
        if len(codes := list(filter(None, self._run.codes))) > 1:
            found.append(
                f"its samples come from {len(codes)} versions of the sampling code "
                f"({', '.join(codes)}). If they differ in the model, the result belongs to neither"
            )
        return found + bias_warnings(self.case, self.tension_bias) + slack_net(self.case)

    def summary(self) -> dict[str, Any]:
        """What ``rbc-mpi summary --json`` prints."""
        run, plan = self._run, self._run.plan
        accepted, tried = run.arrays["sums/moves"].sum(axis=0)
        return {
            **{key: v for one in observables() for key, v in one.summary(run.sampled).items()},
            "tension_bias": self.tension_bias,
            "converged": self.converged,
            "cpu_seconds": self.cpu_seconds,
            "wall_seconds": run.wall_seconds,
            "grid": [plan.nx, plan.ny],
            "time_step": plan.time_step or None,
            "replicas": plan.replicas,
            "realizations": int(run.arrays["sums/networks"].sum()),
            "steps": run.goal,
            "warmup_steps": plan.warmup + plan.settle,
            "acceptance": float(accepted / tried) if tried else None,
            "warnings": self.warnings,
            "case": self.case.model_dump(mode="json"),
            "provenance": run.provenance,
            "stretches": [asdict(stretch) for stretch in run.stretches],
        }
