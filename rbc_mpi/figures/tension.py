"""σ(p)/σ(1) for one lattice."""

from matplotlib.figure import Figure

from ..tables import Table, distinct, select
from .style import DASHES, GREY, INK, line, look, panels, points, rate_label


def draw(table: Table) -> Figure:
    figure, (axes,) = panels(4.4, 3.9)
    simulated = select(table, series="simulation")
    rates = distinct(select(simulated, method="fsbd"), "k_d")
    keys = [(row["method"], row["k_d"], row["columns"], row["rows"]) for row in simulated]
    handles = []
    for index, (method, k_d, columns, rows) in enumerate(dict.fromkeys(keys)):
        series = select(simulated, method=method, k_d=k_d, columns=columns, rows=rows)
        label = f"FSBD, {rate_label(k_d)}" if method == "fsbd" else "FMC, frozen"
        label += f", {columns} × {rows}"
        handles.append(points(axes, series, "p", "relative", label=label, **look(index)))
    for name, dashes in [("fast limit", DASHES[1]), ("slow limit", DASHES[0])]:
        limit = select(table, series=name)
        handles.append(line(axes, limit, "p", "relative", color=INK, ls=dashes, label=name))
    for index, k_d in enumerate(rates):
        theory = select(table, series="any-rate theory", k_d=k_d)
        line(axes, theory, "p", "relative", color=look(index)["color"], ls=DASHES[2])
    if rates:
        handles += axes.plot([], [], color=GREY, ls=DASHES[2], label="any-rate theory")
    axes.set(xlim=(0, 1.03), ylim=(-0.02, 1.05), title=f"{table[0]['lattice'].capitalize()} net")
    axes.set(xlabel="share of intact links, $p$", ylabel=r"$\sigma(p)\,/\,\sigma(1)$")
    axes.legend(handles=handles, loc="upper left")
    return figure
