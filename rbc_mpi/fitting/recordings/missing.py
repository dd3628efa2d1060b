"""Numbers that trackers write in place of a value that they could not find."""

import numpy as np

from ..readers.arrays import Contents, listed

SAMPLE = 100_000  # values that suffice to find them


def _marks(values: np.ndarray, lengths: bool) -> np.ndarray:
    """The values that occur again and again, far outside all the others."""
    rows = values[:: max(1, values.size // SAMPLE)]
    distinct, counts = np.unique(rows[np.isfinite(rows)], return_counts=True)
    if distinct.size < 2:
        return distinct[:0]
    low, high = np.quantile(distinct, [0.1, 0.9])
    far = (np.abs(distinct - (low + high) / 2) > 3.5 * (high - low)) & (counts > 2)
    marks = distinct[far] if far.sum() <= 3 else distinct[:0]
    if lengths and (positive := rows[rows > 0]).size:
        spread = np.ptp(np.quantile(positive, [0.2, 0.8]))
        if spread < 0.7 * np.median(positive):  # radii, and not deviations from the mean one
            return np.append(marks, 0)
    return marks


def without_marks(values: np.ndarray, contents: Contents | None = None) -> np.ndarray:
    """A copy with NaN for each such mark: 9999 or −1, say, and any radius that is not above zero.

    Args:
        values: Heights [frame], radii [frame, angle] or points [frame, point, xy].
        contents: The file, if the marks are to be noted in its account.
    """
    values = values.astype(np.result_type(values, np.float32))
    marks = _marks(values, lengths=values.ndim == 2)
    marked = np.isin(values, marks[marks != 0]) | np.isinf(values)
    if values.ndim == 3:  # a point at (0, 0) or (−1, −1) is no far outlier in an image's pixels
        marked |= (values[..., :1] == values[..., 1:]) & np.isin(values[..., :1], [0, -1])
    elif 0 in marks:
        marked |= values <= 0 if values.ndim == 2 else values == 0
    if contents and marked.any():
        found = listed([f"{mark:g}" for mark in np.unique(values[marked])], 3)
        contents.inferred.append(f"{found} as the mark of {marked.sum()} missing values")
    values[marked] = np.nan
    return values
