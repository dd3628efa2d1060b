"""A detector's low-pass filter: what it lets through, and its place in a model.

An analogue filter acts before the signal is sampled, so it also weakens the fast motion that would
be aliased. A smoothing acts on the samples. Both filter the noise too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...settings.schema import SettingError
from ...settings.units import to_number
from ..inference.diagnosis import CLOSE_RIVAL
from ..inference.likelihood import solve
from ..inference.model import Model, Observations, Rival
from ..inference.parameters import PARAMETERS, Values
from ..options import Options

FILTER_SETTINGS = ("low_pass", "filter")
ORDERS = {"rc": 1, "butterworth-2": 2, "butterworth-4": 4, "smoothing": 1}
IMAGES = np.arange(-12, 13)[:, None]  # multiples of the sampling rate whose aliases are summed
NO_FILTER = {"low_pass": math.inf, "unfiltered": 0.0}
UNDECLARED = (
    "the power falls too fast at high frequencies, as if a detector's low-pass filter or a "
    "smoothing in time had cut it off at about {low_pass}. Pass --low-pass with the filter's "
    "frequency, or --low-pass fit"
)


def gains(shape: str, frequency: np.ndarray, rate: float | None, v: Values) -> tuple[Any, Any]:
    """The shares of the membrane's power and of the noise's that pass the filter.

    Args:
        shape: One of ``ORDERS``.
        frequency: In Hz.
        rate: The sampling rate in Hz, or None if nothing is aliased.
        v: Holds the frequency ``low_pass`` in Hz at which half of the power passes, and the share
            ``unfiltered`` of the amplitude that passes at any frequency, as in a photodiode.
    """
    corner, direct = v["low_pass"], v["unfiltered"] ** 2

    def passed(relative: np.ndarray) -> np.ndarray:
        return direct + (1 - direct) / (1 + relative ** (2 * ORDERS[shape]))

    if corner == math.inf:
        return 1.0, 1.0
    if not rate:
        return (passed(frequency / corner),) * 2
    if shape == "smoothing":  # y(t) = a y(t − 1) + (1 − a) x(t), continued beyond half the rate
        width = math.sin(math.pi * corner / rate) if 2 * corner < rate else 2 * corner / rate
        return (passed(np.sin(np.pi * frequency / rate) / width),) * 2
    # The fastest motion, which is all that is aliased, has the PSD f^(−5/3) whatever κ and η are.
    aliases = np.abs(frequency + rate * IMAGES)
    motion = aliases ** (-5 / 3) * np.sinc(aliases * v["exposure"]) ** 2
    through = passed(aliases / corner)
    noise = through.sum(axis=0) / passed(rate * IMAGES / corner).sum()
    return (motion * through).sum(axis=0) / motion.sum(axis=0), noise


def with_filter(
    options: Options,
    model: Model,
    parts_for: Callable[[str], Sequence[Observations]],
    highest: float,
    suspected: Sequence[str],
) -> Model:
    """The model with the filter that the user gives, or else with a filter as a rival.

    If the user names no shape, it is the one that fits best.

    Args:
        options: The fit's settings.
        model: One whose constants include ``NO_FILTER``.
        parts_for: Gives its data under the curves for a shape of filter.
        highest: The highest frequency in the data, in Hz.
        suspected: The shapes to try as the cause of a misfit.
    """
    corner = PARAMETERS["low_pass"]._replace(low=highest / 3000, high=300 * highest)
    model = replace(model, own={**model.own, "low_pass": corner})
    if options.low_pass is None:
        # Filters have many shapes, so one of ours may account for only a part of the misfit.
        rivals = [Rival(UNDECLARED, ("low_pass",), parts_for(one), share=0.5) for one in suspected]
        return replace(model, rivals=[*model.rivals, *rivals])
    if options.low_pass.strip().lower() == "fit":
        model = replace(model, fitted=[*model.fitted, "low_pass"])
    else:
        try:
            if not (given := to_number(options.low_pass, "Hz")) > 0:
                raise ValueError("it must be above 0")
        except ValueError as error:
            raise SettingError("low_pass", f"must be 'fit' or a frequency ({error})") from None
        model = model.holding({"low_pass": given})
    shapes = [one for one in ORDERS if options.frame_rate or one != "smoothing"]
    each = {one: replace(model, parts=parts_for(one)) for one in shapes}
    if options.filter:
        return each[options.filter]
    solved = {shape: solve(one.with_fixed(options), rough=True) for shape, one in each.items()}
    best = min(shapes, key=lambda shape: solved[shape].squares)
    own = solved[best]
    ours = [i for i, name in enumerate(each[best].with_fixed(options).fitted) if name != "low_pass"]
    errors = np.sqrt(np.diag(own.covariance))[ours]
    close = " or ".join(
        shape
        for shape, other in solved.items()
        if other.squares < own.squares + CLOSE_RIVAL * own.variance
        if np.any(np.abs(other.point - own.point)[ours] > errors)
    )
    doubt = f"the filter {close} would fit as well as {best}, and give other values. Pass --filter"
    inferred = [*model.inferred, f"the filter as {best}, which fits best"]
    return replace(each[best], notes=[*model.notes, *[doubt] * bool(close)], inferred=inferred)
