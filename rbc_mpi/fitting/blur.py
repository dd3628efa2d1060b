"""One blur for many cells. Their likelihoods multiply, and all other parameters stay their own."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from .fit import make_model
from .settings import Options
from .weighing import CHANGED, weigh

PLACES = 8  # blurs at which a cell is fitted, from none to the width of its edge


def blur_profile(options: Options) -> np.ndarray | None:
    """[2, place]: blurs in µm, and a movie's least deviance at each. None if the cell changes."""
    verdict = weigh(make_model(options))
    if verdict.change and verdict.change.p_value < CHANGED:
        return None
    model, solution = verdict.candidates[0]
    blur = model.parameters["blur"]
    blurs = np.linspace(0, blur.high, PLACES)
    return np.array([blurs, solution.profile(model.fitted.index("blur"), blur.coordinate(blurs))])


def shared_blur(profiles: Sequence[np.ndarray]) -> str | None:
    """The best blur with its error, as ``--blur`` takes it; or None if the cells do not tell it."""
    blurs = np.linspace(0, min(one[0, -1] for one in profiles), 2000)
    deviance = sum(CubicSpline(one[0] ** 2, one[1])(blurs**2) for one in profiles)
    low, high = blurs[deviance <= np.min(deviance) + 4][[0, -1]]  # two errors to each side
    if len(profiles) < 2 or low == 0:
        return None
    best = blurs[np.argmin(deviance)]
    return f"{best:.4f} ± {max(best - low, high - best) / 2:.4f}"
