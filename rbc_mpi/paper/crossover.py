"""The crossover from slow to fast links, for three values each of D and of η."""

from ..display import style
from ..display.style import DASHES, line, look, points
from ..model.case import Case
from ..study.expected import medium
from ..study.product import Inputs, Product
from ..study.settings import Study
from ..tables import Table, from_columns, select
from .runs import rate_cases
from .runs.rate_cases import INTACT, RATES, THEORY_RATES, Setting

CAPTION = (
    "The crossover from slow to fast links in the {lattice} net at p = 0.5, for (a) three anchor "
    "diffusion constants and (b) three viscosities. Lines are the any-rate theory, which depends "
    "on D and not on η."
)
LABELS = {"diffusion": "$D = {:g}$ µm$^2$/s", "viscosity": r"$\eta = {:g}\ k_BT$ s/µm$^3$"}


def _cases(study: Study) -> dict[Setting, Case]:
    factors = [(1, 1), (0.1, 1), (10, 1), (1, 0.1), (1, 10)]
    return rate_cases.cases(study, [Setting(0.5, k_d, *pair) for pair in factors for k_d in RATES])


def _table(inputs: Inputs) -> Table:
    rows: Table = []
    for setting, result in inputs.results.items():
        case = result.case
        fluid = {"diffusion": case.network.diffusion, "viscosity": case.membrane.viscosity}
        fluid |= {"diffusion_factor": setting.diffusion, "viscosity_factor": setting.viscosity}
        if setting != INTACT:
            rows.append(rate_cases.simulated(inputs, setting) | fluid)
        if setting.k_d == RATES[0]:
            rates = THEORY_RATES[(RATES[0] < THEORY_RATES) & (4 * RATES[-1] > THEORY_RATES)]
            relative = medium(case, setting.p, rates)
            rows += from_columns(series="theory", p=0.5, rate=rates, relative=relative, **fluid)
    return rows


def draw(table: Table) -> "style.Figure":
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (varied, label) in zip(axes, LABELS.items(), strict=True):
        for index, factor in enumerate((0.1, 1, 10)):
            factors = {f"{name}_factor": factor if name == varied else 1 for name in LABELS}
            found = select(table, series="simulation", **factors)
            marks = look(index) | {"label": label.format(found[0][varied])}
            points(one, found, "rate", "relative", **marks)
            if varied == "diffusion" or factor == 1:  # the theory knows no viscosity
                curve = {"color": marks["color"], "ls": DASHES[index]}
                line(one, select(table, series="theory", **factors), "rate", "relative", **curve)
        one.set(xscale="log", xlabel=style.SWITCHING_RATE)
        one.legend(loc="lower right")
    axes[0].set_ylabel(r"$\sigma(0.5)\,/\,\sigma(1)$")
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    return [
        Product(
            "crossover",
            _table,
            CAPTION.format(lattice=study.lattice),
            draw=draw,
            cases=_cases,
            gaussian_theory=True,
        )
    ]
