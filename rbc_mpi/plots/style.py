"""One look for all figures. Series differ in marker or dashes too, so grey print loses nothing.

Every job that reads the workflow loads the figures' modules, so matplotlib loads only on use.
Their annotations take its types from here, as "style.Figure" and "style.Axes".
"""

import io
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import write_whole
from ..tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour-blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
INK, GREY = "#1a1a1a", "#8c8c8c"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = ("o", "^", "D", "s", "v", "P", "X")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (5, 1.5, 1, 1.5)))

OPEN: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "none", "elinewidth": 0.6}
DENSE: dict[str, Any] = {"markersize": 2.5, "capsize": 0, "markeredgewidth": 0.5}

TWO_COLUMNS = 7.0  # inches
RELATIVE_TENSION = r"$\sigma(p)\,/\,\sigma(1)$"
SWITCHING_RATE = r"$k_c + k_d$ (s$^{-1}$)"

STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.2,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "errorbar.capsize": 1.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,
}


def journal_style() -> AbstractContextManager[Any]:
    """Draw and save inside this."""
    import matplotlib

    return matplotlib.rc_context(STYLE)


def _fonts_for(text: str) -> tuple[list[str], str]:
    """The installed fonts that have what the usual one lacks, and the characters that none has."""
    missing = [c for c in dict.fromkeys(text) if not c.isascii() and c.isprintable()]
    if not missing:
        return [], ""
    from matplotlib import font_manager, ft2font

    # matplotlib's own list is cached, and lacks the fonts that were installed since.
    installed = sorted(font_manager.findSystemFonts(), key=lambda f: ("Regular" not in f, f))
    usual, families = font_manager.findfont(font_manager.FontProperties()), []
    for index, file in enumerate([usual, *installed]):
        try:
            font = ft2font.FT2Font(file)
            rest = [c for c in missing if not (font.scalable and font.get_char_index(ord(c)))]
            if index and rest != missing:
                font_manager.fontManager.addfont(file)
                families.append(font.family_name)
        except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
            continue
        if not (missing := rest):
            break
    return families, "".join(missing)


def lacking_fonts(text: str) -> str:
    """A warning, if some of this text cannot be drawn."""
    missing = _fonts_for(text)[1]
    if not missing:
        return ""
    shown = missing if len(missing) <= 10 else f"{missing[:10]}…"
    return (
        f"no installed font has the characters '{shown}', so "
        "plots show boxes in their place. Install one that does: for Chinese, Japanese or Korean, "
        "Noto Sans CJK ('apt install fonts-noto-cjk', or its file in ~/.fonts)"
    )


@contextmanager
def _legible(figure: "Figure") -> Iterator[None]:
    """Give a figure's texts the fonts that they need, or warn once. Save the figure inside this."""
    import matplotlib
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, missing = _fonts_for("".join(text.get_text() for text in texts))
    if families:
        for text in texts:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if missing:
        logging.getLogger(__name__).warning("warning: %s", lacking_fonts(missing))
    # A PDF can embed only TrueType fonts as type 42, and many East Asian ones are OpenType.
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 3} if families else {}):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def save(figure: "Figure", path: Path) -> None:
    """Write a figure whole, in the format that its name says, and with no date inside."""
    kind, image = path.suffix.lower().lstrip("."), io.BytesIO()
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg")
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    try:
        with _legible(figure):
            figure.savefig(image, format=kind, metadata=undated)
    except RuntimeError as error:  # a format such as PGF needs a program that may be missing
        raise InputError(f"{path}: cannot be drawn in this format: {error}") from None
    write_whole(path, image.getbuffer())


def _as_png(figure: "Figure") -> bytes:
    image = io.BytesIO()
    with journal_style(), _legible(figure):
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def drawn(draw: "Callable[[], Figure]", path: str | PathLike[str] | None) -> "Figure":
    """Draw a figure for a user, and save it if there is a path. It shows itself in a notebook."""
    with journal_style():
        figure: Any = draw()
        if path is not None:
            save(figure, Path(path))
    figure._repr_png_ = partial(_as_png, figure)  # IPython knows only of pyplot's figures
    return figure


def plain_log_ticks(axis: "Axis") -> None:
    """1, 2, 5 and so on, for a logarithmic axis of about a decade."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axis.set_major_formatter("{x:g}")


def blank_figure(width: float, height: float) -> "Figure":
    """One of this size in inches, which lays itself out."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure and its axes, row by row."""
    figure = blank_figure(width, height)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def look(index: int) -> dict[str, Any]:
    """The colour and marker of the ``index``-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def joined(index: int) -> dict[str, Any]:
    """The look of a series whose points a thin line joins."""
    return look(index) | {"linestyle": DASHES[index % len(DASHES)], "linewidth": 0.6}


def stroke(index: int) -> dict[str, Any]:
    """The colour and dashes of the curve that goes with the ``index``-th series."""
    return {"color": look(index)["color"], "linestyle": DASHES[index % len(DASHES)]}


def points(axes: "Axes", table: Table, x: str, y: str, **style: Any) -> Any:
    """Open markers, with the column ``<y>_error`` as error bars."""
    columns = table.reindex(columns=[x, y, f"{y}_error"])  # a missing one is NaN
    return axes.errorbar(*columns.to_numpy(float).T, **OPEN | style)


def line(axes: "Axes", table: Table, x: str, y: str, **style: Any) -> Any:
    """A curve."""
    return axes.plot(*table.reindex(columns=[x, y]).to_numpy(float).T, **style)[0]


def number(value: float) -> str:
    """A number for mathtext, with large powers of ten written as such."""
    power = math.log10(value) if value > 0 else 0.0
    if abs(power) >= 3 and power.is_integer():
        return f"10^{{{power:.0f}}}"
    return f"{float(f'{value:.3g}'):g}"  # 5000, and not 5e+03


def rate_label(k_d: float) -> str:
    return rf"$k_d = {number(k_d)}\ \mathrm{{s^{{-1}}}}$"


def links_label(p: float, k_d: float) -> str:
    if p == 1:
        return "intact"
    return f"$p = {p:g}$, " + (rate_label(k_d) if k_d else "frozen")


def letter(panels: list["Axes"]) -> None:
    """Mark panels (a), (b), and so on."""
    for axes, name in zip(panels, "abcdefghijklmnopqrstuvwxyz", strict=False):
        axes.set_title(f"({name})", loc="left")
