"""What switching costs: the dissipation, and the work for each cycle, against the rate."""

from ...model.case import Case
from ...plots import style
from ...plots.style import GREY, joined, points
from ...study.product import Inputs, Product, with_error
from ...study.settings import Study
from ...tables import Table, distinct, select
from ..cell_patch import cell_links

CAPTION = (
    "The {lattice} net under the cell's bare tension. (a) The dissipation. The grey line is about "
    "what the abstract of Di Terlizzi et al.'s preprint (arXiv:2302.08565v1) gives for red cells. "
    "(b) The work that one link's breaking and rejoining does on the net. The grey line is about "
    "what one ATP gives."
)
MEASURED = 1e4  # kT/(s µm²); the abstract of Di Terlizzi et al., arXiv:2302.08565v1
ONE_ATP = 20.0  # kT
RATES = (0.4, 2, 10, 50, 250, 1250, 6250)  # k_c + k_d in 1/s; the paper's fit has 2
WEAK_LINKS = {"p": 0.111, "weak": 0.29}  # which give the published effect of ATP


def _cases(study: Study) -> dict[tuple[str, float], Case]:
    found, fit = {}, cell_links(study, study.cell.tau_cd)["p"]
    nets: dict[str, dict[str, float]] = {"the paper's fit": {"p": fit}, "half intact": {"p": 0.5}}
    for name, links in (nets | {"weak links": WEAK_LINKS}).items():
        for rate in RATES:
            case = study.case(
                study.box(study.lattice),
                links=links | {"k_d": float(f"{rate * (1 - links['p']):.6g}")},
                membrane={"tension": study.cell.tension},
                sampling={} if study.sampling.realizations else {"replicas": 8 if rate < 2 else 16},
            )
            found[name, rate] = with_error(case, 3 * study.relative_error)
    return found


def _table(inputs: Inputs) -> Table:
    rows = []
    for (name, rate), result in inputs.results.items():
        summary, links = result.summary(), result.case.links
        row = {"series": name, "p": links.p, "weak": links.weak, "rate": rate}
        for key in ("dissipation", "work_per_cycle", "tension"):
            row |= {key: summary[key], f"{key}_error": summary[f"{key}_error"]}
        rows.append(row)
    return rows


def draw(table: Table) -> "style.Figure":
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2)
    panels = [
        ("dissipation", "dissipation ($k_BT$ / s µm$^2$)", MEASURED, "measured"),
        ("work_per_cycle", "work for each cycle ($k_BT$)", ONE_ATP, "one ATP"),
    ]
    for one, (key, label, level, mark) in zip(axes, panels, strict=True):
        for index, name in enumerate(distinct(table, "series")):
            rows = select(table, series=name)
            text = f"{name}, $p = {rows[0]['p']:.2g}$"
            points(one, rows, "rate", key, label=text, **joined(index))
        one.axhline(level, color=GREY, lw=0.8, zorder=0, label=mark)
        one.set(xscale="log", yscale="log", xlabel=style.SWITCHING_RATE, ylabel=label)
        one.legend()
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    caption = CAPTION.format(lattice=study.lattice)
    return [Product("dissipation", _table, caption, draw, _cases, on_request=True)]
