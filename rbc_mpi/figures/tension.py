"""σ(p)/σ(1) for one lattice."""

from matplotlib.figure import Figure

from ..tables import Table, distinct, select
from .style import DASHES, GREY, INK, line, look, panels, points, rate_label

SERIES = ("method", "k_d", "columns", "rows", "network")


def draw(table: Table) -> Figure:
    figure, (axes,) = panels(4.4, 3.9)
    simulated, handles = select(table, series="simulation"), []
    colours: dict[float | None, str] = {}  # of each rate on the lattice
    keys = dict.fromkeys(tuple(map(row.get, SERIES)) for row in simulated)
    for index, key in enumerate(keys):
        method, k_d, columns, rows, network = key
        label = f"FSBD, {rate_label(k_d or 0)}" if method == "fsbd" else "FMC, frozen"
        label += ", " + (str(network).replace("$", r"\$") if network else f"{columns} × {rows}")
        series = select(simulated, **dict(zip(SERIES, key, strict=True)))
        handles.append(points(axes, series, "p", "relative", label=label, **look(index)))
        if not network:
            colours.setdefault(k_d, look(index)["color"])
    for name, dashes in [("fast limit", DASHES[1]), ("slow limit", DASHES[0])]:
        if limit := select(table, series=name):
            handles.append(line(axes, limit, "p", "relative", color=INK, ls=dashes, label=name))
    theory = select(table, series="any-rate theory")
    for k_d in distinct(theory, "k_d"):
        line(axes, select(theory, k_d=k_d), "p", "relative", color=colours[k_d], ls=DASHES[2])
    if theory:
        handles += axes.plot([], [], color=GREY, ls=DASHES[2], label="any-rate theory")
    title = f"{table[0]['lattice'].capitalize()} net"
    if any(row.get("network") for row in simulated):
        title = f"{title} and custom nets" if colours else "Custom nets"
    axes.set(xlim=(0, 1.03), ylim=(-0.02, 1.05), title=title)
    axes.set(xlabel="share of intact links, $p$", ylabel=r"$\sigma(p)\,/\,\sigma(1)$")
    axes.legend(handles=handles, loc="upper left")
    return figure
