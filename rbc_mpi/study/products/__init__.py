"""Everything that the workflow can make. A new figure is a module here and one in ``figures``."""

from ..product import Product
from ..settings import Study
from . import tension


def products_of(study: Study) -> dict[str, Product]:
    """The study's products by name, the σ(p) ones first."""
    lattices = sorted({box.lattice for box in study.boxes})
    products = [tension.TENSION, *map(tension.figure_of, lattices)]
    return {product.name: product for product in products}
