"""Which frame each of some times belongs to, so that lost frames show as gaps.

Times are counted here in *ticks*, which are intervals of the stated frame rate.
"""

import re

import numpy as np

RATE_TOLERANCE = 0.02  # between the times and the stated frame rate
SAMPLE = 5000  # intervals that suffice to find the period
WINDOW = 101  # frames over which the grid's phase is averaged
SCATTER = 0.22  # ticks, rms, about the grid. Times that follow no grid have 0.29.
MOST_DOUBLED = 0.01  # the share of times that may fall on the frame before them
LATEST = 3.0  # ticks by which a computer may be late in stamping a frame
TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+)(?:[.,:](\d+))?")
IN_A_NAME = re.compile(r"\d[_T ](\d\d)[-_]?(\d\d)[-_]?(\d\d)[.,_](\d+)")  # 20260101_12-00-00.5
LAST_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?:([mnuµ]?s)|\D*)$")


def numbers_in(texts: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The numbers in texts such as '1.5 ms', 'img_0012.tif' or dates, else NaN; and their unit.

    Only the time of day is read, since a date's order of day and month cannot be known.
    Neighbours are taken to lie less than six hours apart, or half an hour if they give no hours.
    """
    distinct, places = np.unique(texts, return_inverse=True)
    numbers, unit, cycle = np.full(distinct.size, np.nan), None, 0
    for index, text in enumerate(distinct):
        if match := TIME_OF_DAY.search(text) or IN_A_NAME.search(text):
            hours, minutes, whole, fraction = match.groups("0")
            numbers[index] = 3600 * int(hours) + 60 * int(minutes) + float(f"{whole}.{fraction}")
            unit, cycle = "s", max(cycle, 3600 * (12 if match[1] else 1))
        elif match := LAST_NUMBER.search(text):
            numbers[index], unit = float(match[1].replace(",", ".")), match[2] or unit
    numbers = numbers[places]
    if cycle:
        known = np.isfinite(numbers)
        numbers[known] = np.unwrap(numbers[known], period=cycle)
    return numbers, unit


def usual_step(times: np.ndarray) -> float:
    """The mean interval between neighbouring frames, of rising times among which some are lost."""
    steps = np.diff(times)
    moving = steps[steps > 0]
    return float(moving[moving < 1.5 * np.median(moving)].mean())


def _period(ticks: np.ndarray) -> float:
    """The interval near 1 that best divides the distances between rising times."""
    period = 1.0
    for lag in (lag for lag in (1, 4, 16, 64, 256) if 2 * lag < ticks.size):
        spans = (ticks[lag:] - ticks[:-lag])[:: max(1, ticks.size // SAMPLE)]
        usual = max(float(np.median(spans)), 1.0)
        trials = period * (1 + np.linspace(-1, 1, 81) * min(1.25 * RATE_TOLERANCE, 0.5 / usual))
        matches = np.cos(2 * np.pi * spans[spans < 2.5 * usual] / trials[:, None]).sum(axis=1)
        period = trials[matches.argmax()]
    return period


def frames_on_a_grid(ticks: np.ndarray) -> np.ndarray | None:
    """The frame of each of some rising times, from 0; or None if they show no grid of about 1 tick.

    Jitter or rounding may put a time nearer to the wrong frame than to its neighbour's. So such
    times are compared with the grid itself, whose phase many frames give together.
    """
    from scipy import ndimage

    if np.ptp(ticks - np.arange(ticks.size)) < 0.995:
        return np.arange(ticks.size)
    places = (ticks - ticks[0]) / _period(ticks)
    steps = np.round(np.diff(places))
    if np.abs(np.diff(places) - steps).max() > 0.3:
        phases = ndimage.uniform_filter1d(np.exp(2j * np.pi * places), WINDOW)
        places -= np.unwrap(np.angle(phases)) / (2 * np.pi)
        if np.std(places - np.round(places)) > SCATTER:
            return None
        steps = np.maximum(np.diff(np.round(places)), 0)
    regular = np.mean(steps == 0) <= MOST_DOUBLED and np.mean(steps == 1) > 0.25
    if not regular or abs(np.ptp(ticks) / steps.sum() - 1) > RATE_TOLERANCE:
        return None
    return np.append(0, np.cumsum(steps)).astype(int)


def keep_pace(ticks: np.ndarray, frames: np.ndarray) -> bool:
    """Whether times that are too coarse to show a grid at least follow these frame numbers."""
    steps = np.diff(np.sort(ticks))
    resolution = steps[steps > 0].min() if np.mean(steps == 0) > MOST_DOUBLED else 0.0
    slope = np.clip(np.polyfit(frames, ticks, 1)[0], 1 - RATE_TOLERANCE, 1 + RATE_TOLERANCE)
    return bool(min(np.ptp(ticks - one * frames) for one in (slope, 1)) <= resolution + LATEST)


def why_no_grid(times: np.ndarray, unit: str, rate: float) -> str:
    """What is wrong with rising times that do not agree with a frame rate in Hz."""
    steps, usual = np.diff(times), usual_step(times)
    if np.mean(steps == 0) > MOST_DOUBLED:
        return (
            f"repeat themselves, and do not keep pace with {rate:g} Hz. Either the file holds "
            "several cells or recordings, or the times are too coarse to show which frames are lost"
        )
    if frames_on_a_grid(times / usual) is not None:
        apart = f"{usual:.4g} {unit} apart"
        return f"are {apart}, which does not agree with a frame rate of {rate:g} Hz"
    low, high = np.quantile(steps, [0.05, 0.95])
    return (
        f"fit no regular grid of {rate:g} Hz: most are from {low:.3g} to {high:.3g} {unit} apart. "
        "The fit needs evenly spaced frames, of which some may be lost"
    )
