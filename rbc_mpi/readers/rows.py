"""Which rows of a recording are the wanted cell's, and which values are invalid or missing."""

import numpy as np

from .arrays import Array, Contents, listed, named
from .settings import Reading

NUMBER = r"(?: ?(?:index|idx|number|num|no\.?|nr|id|#))?"
_CELLS = "cell|rbc|vesicle|guv|object|particle|track|roi|label|sample|file|movie"
CELL_NAMES = rf"(?:{_CELLS}){NUMBER}(?: ?(?:name|label))?|id|name"
VALID_NAMES = "validity|valid|is valid"
FEWEST_ROWS = 20  # of a cell, or of a column that is taken for a clock
SAMPLE = 100_000  # values that suffice to find the marks that trackers write for missing ones
SEVERAL = "If it holds several cells, name them in a column 'cell' and choose one with --cell"


def _label(value: object) -> str:
    text = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
    return "unnamed" if text in ("", "nan") else text


def rows_of_the_cell(
    contents: Contents, beside: list[Array], options: Reading, frame: np.ndarray | None = None
) -> np.ndarray | slice:
    """The rows of the one cell to fit. ``frame`` is each row's, in a table with a row a point."""
    for column in (array for array in named(beside, CELL_NAMES) if not array.flaw):
        distinct, which, rows = np.unique(column.values, return_inverse=True, return_counts=True)
        cells = [_label(value) for value in distinct.tolist()]
        frames = rows if frame is None else np.unique(frame[which == rows.argmax()]).size
        if np.max(frames) < FEWEST_ROWS or (frame is not None and rows.max() < 8 * frames):
            continue  # it numbers the frames, or the points of a contour
        if rows.size == 2 and rows.min() == 1:
            continue  # a name that stands on the first row only
        wanted = options.cell or ""
        if wanted not in cells and len(cells) > 1:
            cause = f"has no cell '{wanted}', but" if wanted else "holds"
            raise contents.refusal(
                f"{cause} the cells {listed(cells)}, by {column}. Choose one with --cell"
            )
        if wanted not in cells:
            continue
        contents.use(column)
        contents.inferred.append(f"cell {wanted} of {len(cells)}, by {column}")
        return which == cells.index(wanted)
    if options.cell:
        contents.warn(f"--cell {options.cell} is not used, as no column tells cells apart")
    return slice(None)


def without_invalid(contents: Contents, values: np.ndarray, beside: list[Array]) -> np.ndarray:
    """The values, with NaN where an array of flags says that a row or a point is not valid."""
    for flags in named(beside, VALID_NAMES):
        if flags.numeric and flags.shape in (values.shape[:1], values.shape[:2]):
            contents.use(flags)
            contents.inferred.append(f"what is valid from {flags}")
            valid = np.expand_dims(flags.values > 0, tuple(range(len(flags.shape), values.ndim)))
            values = np.where(valid, values, np.float32(np.nan))
    return values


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
    """A copy with NaN for each mark of a missing value, as 9999, −1 or a radius of zero or less.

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
