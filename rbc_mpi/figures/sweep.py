"""σ and the rms height against a sweep's first setting, with a series for each of the others."""

from matplotlib.figure import Figure

from ..model.case import Case
from ..tables import Table, column, select
from . import style
from .style import DASHES, look, points

ABSOLUTE = {"tension": r"$\sigma$ ($k_BT$/µm$^2$)", "rms_height": "rms height (µm)"}
RELATIVE = {
    "relative_tension": r"$\sigma$ / the reference's",
    "relative_rms_height": "rms height / the reference's",
}


def draw(table: Table) -> Figure:
    first, *others = (name for name in table[0] if "." in name)
    figure, axes = style.panels(style.TWO_COLUMNS, 3.2, 1, 2)
    # A panel is relative only if every point has a reference that is not zero.
    shown = dict(
        relative if all(row.get(relative[0]) is not None for row in table) else absolute
        for absolute, relative in zip(ABSOLUTE.items(), RELATIVE.items(), strict=True)
    )
    series, x = (
        dict.fromkeys(tuple(row[key] for key in others) for row in table),
        column(table, first),
    )
    for one, (name, label) in zip(axes, shown.items(), strict=True):
        for index, values in enumerate(series):
            held = dict(zip(others, values, strict=True))
            text = ", ".join(
                f"{key} = {value:g} {Case.unit_of(key)}" for key, value in held.items()
            )
            marks = look(index) | {"linestyle": DASHES[index % len(DASHES)], "linewidth": 0.6}
            points(one, select(table, **held), first, name, label=text, **marks)
        unit = Case.unit_of(first)
        one.set(xlabel=f"{first} ({unit})" if unit else first, ylabel=label)
        one.set_xscale("log" if x.max() > 30 * x.min() > 0 else "linear")
    if others:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    style.letter(axes)
    return figure
