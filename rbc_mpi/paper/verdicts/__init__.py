"""A row for each quantitative claim of the paper: its value, ours, and whether they agree."""

from ...model.case import Membrane
from ...model.links import Chain
from ...model.network import Layout, Material
from ...study.product import Inputs, Product
from ...study.settings import PAPER_BOXES, Cell, Study
from ...tables import Table
from . import broken, cells, intact

CAPTION = "The paper's quantitative claims against our results. The front page shows them too."
# The figures whose tables the claims are held against, besides σ(p).
OF_INTACT_NETS = ("intact_spectrum", "pinned_mobile", "theories")
FIGURES = (*OF_INTACT_NETS, "atp", "viscosity", "crossover", "convergence", "relaxation")
TOPICS = (*intact.TOPICS, *broken.TOPICS, *cells.TOPICS)  # each yields claims


def _is_the_papers(study: Study) -> bool:
    model = (study.membrane, study.network, study.links, study.cell)
    boxes = all(study.box(name) == Layout.model_validate(b) for name, b in PAPER_BOXES.items())
    defaults = (Membrane(), Material(), Chain(), Cell())
    return boxes and study.lattice == "hexagonal" and model == defaults


def _table(inputs: Inputs) -> Table:
    rows = []
    for claim in (claim for topic in TOPICS for claim in topic(inputs)):
        verdict = "yes" if claim.agrees else "no"
        rows.append(
            {"claim": claim.text, "paper": claim.paper, "ours": claim.printed, "error": claim.error}
            | {"rule": claim.rule, "allowed": claim.allowed, "bias": claim.bias}
            | {"agrees": verdict if _is_the_papers(inputs.study) else "other settings"}
            | {"evidence": "" if claim.agrees else claim.evidence}
        )
    return rows


def products(study: Study) -> list[Product]:
    return [Product("verdicts", _table, CAPTION, needs=("tension", "tension_bias", *FIGURES))]
