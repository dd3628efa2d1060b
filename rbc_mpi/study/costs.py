"""What a study's figures will cost, said before any of them is started."""

from collections.abc import Callable, Collection, Mapping

from .jobs import Catalogue
from .product import Product

START_SECONDS = 0.3  # for a simulation to be planned, started and stored
MAIN_TABLE = "tension"  # it is always made, so other figures are charged only for what they add


def duration(seconds: float) -> str:
    """A rough time, in the unit that suits it."""
    for length, unit in [(3600, "h"), (60, "min")]:
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(1, round(seconds) if seconds < 15 else 5 * round(seconds / 5))} s"


def _jobs_behind(name: str, products: Mapping[str, Product], listed: Catalogue) -> set[str]:
    """A product's own simulations, and those of every table that it reads."""
    behind = (_jobs_behind(need, products, listed) for need in products[name].needs)
    return set(listed.jobs_of.get(name, {}).values()).union(*behind)


def cost_table(
    products: Mapping[str, Product],
    listed: Catalogue,
    made: Collection[str],
    due: set[str],
    seconds: Callable[[str], float],
) -> str:
    """The number of simulations and their expected CPU time, for each figure and in all.

    Args:
        products: All of the study's, by name.
        listed: Their simulations.
        made: The names of the products that this run of the workflow is to make.
        due: The simulations that it must run.
        seconds: Gives a simulation's expected CPU time.
    """

    def cost(jobs: set[str]) -> str:
        return duration(sum(seconds(job) + START_SECONDS for job in jobs))

    main = due & _jobs_behind(MAIN_TABLE, products, listed) if MAIN_TABLE in made else set()
    rows, free = {"σ(p)": main} if main else {}, []
    for name in (name for name in products if name in made and name != "provenance"):
        if added := due & _jobs_behind(name, products, listed) - main:
            rows[name] = added
        elif products[name].draw and not products[name].always:
            free.append(name)
    width = max(map(len, ["figure", *rows]))
    lines = [
        f"{len(due)} simulation{'s' * (len(due) != 1)} to run, in about {cost(due)} of CPU time "
        "(projected, to a factor of about 3).",
        f"  {'figure':<{width}}  simulations  CPU time" if rows else "",
        *(f"  {name:<{width}}  {len(jobs):11}  {cost(jobs):>8}" for name, jobs in rows.items()),
        f"These need no more simulations: {', '.join(free)}." if free else "",
    ]
    if any(name in products and not products[name].always for name in rows):
        lines.append(
            "Figures share some simulations. The key 'figures' chooses among them, and "
            "'figures: []' leaves only σ(p), the fits and the sweeps."
        )
    return "\n".join(filter(None, lines))
