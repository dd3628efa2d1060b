"""Where the model holds: refusals of a case beyond it, and warnings of one that may mislead.

A curved patch is of first order in h/R, and its bilayer keeps the flat energy. So a wave's
stiffness is wrong by a share of about 2/(kR)², and n mobile anchors per area add a false
confinement of −4n/R². Its links must be short, since their inward pull grows as the length squared.
"""

import math

import numpy as np

from ..model.case import Case
from ..model.laws import harmonic_law, kinetics_of, law_of
from ..model.network import Material
from ..model.patch import STEEPEST, Grid, windings
from ..model.sphere import Harmonics, geodesic
from ..settings.sections import SettingError
from .scales import curved_stiffness, cut_off_length, false_confinement, harmonic_bounds, scales_of

LEAST_KR = 2.0  # below this, a taut net's own pull would make the wave grow
SOUND_KR = 6.0  # from which the model's error is about 5% or less
FALSE_SHARE = 0.05  # of a wave's stiffness, from which the false confinement is warned of
FEW_DENTS = 0.002  # the share of links that may dent a curved patch too steeply
FEW_LINKS = 0.01  # the share that may pass a table's end
SMALL_MISS = 1e-3  # of the links' mean force or rate, which a table may miss beyond its end
FOLDED = 0.02  # the share of links that may point backwards in a net that has kept its order
# A closed cell is given up if its anchors' mean direction is this long, which means seven times as
# many on one side as on the other, and this many times that of a random scatter.
CLUMPED, BY_CHANCE = 0.25, 3.0
DEEPEST = 0.2  # or if its rms height is this share of its radius
INVERTED = 0.05  # or if this share of its triangles is upside down, besides a small net's scatter
SWAMPED = 4  # the bias over the requested error, from which a run warns
RESOLUTION = ("grid", "degree", "time_step")
BIAS_WARNING = "the requested error"  # how that warning begins


def _check_buckling(case: Case) -> None:
    """Refuse links that push so hard, by their law or by a stretch, that the flat sheet buckles."""
    law, network, links, scales = law_of(case), case.network, case.links, scales_of(case)
    if law is None:
        return
    secant, spring = law.secant(network.bond), harmonic_bounds(case).soft.network.spring
    push = -secant * links.p * scales.intact_tension / spring
    if push * scales.k**2 >= case.membrane.stiffness(scales.k):
        key = "links.rest_length" if links.law == "harmonic" else "links.force_table"
        raise SettingError(key, "the links push their anchors apart so hard that the sheet buckles")
    if network.stretch == 1:
        return
    sample = network.model_copy(update={"columns": 2, "rows": network.kind.rows, "defects": 0})
    bonds, k = sample.graph().bonds, 2 * math.pi / np.array(network.box)
    lengths = np.linalg.norm(bonds, axis=1)
    pulls = np.dot([1 - links.p, links.p], law.forces_at(lengths))
    stress = (pulls / lengths) @ bonds**2 / sample.area
    if np.any(-stress * k**2 >= case.membrane.stiffness(k)):
        cause = f"it compresses the net by {-stress.min():.3g} kT/µm², so that the sheet buckles"
        raise SettingError("network.stretch", cause)


def _check_curvature(case: Case) -> None:
    """Refuse a radius at which the model means nothing, or has no steady state."""
    if case.closed or not (radius := case.membrane.radius):
        return
    length = max(case.network.box)
    if (kr := 2 * math.pi * radius / length) <= LEAST_KR:
        raise SettingError(
            "membrane.radius",
            f"{radius:g} µm is too small for a box of {length:.3g} µm: the longest wave has kR = "
            f"{kr:.2g}, and the model needs well above 1. Use a radius of about "
            f"{SOUND_KR * length / (2 * math.pi):.2g} µm or more, or a smaller box",
        )
    if (stiffness := curved_stiffness(case)) <= false_confinement(case):
        raise SettingError(
            "membrane.radius",
            "this net would be unstable: in the model, n mobile anchors per area lower a wave's "
            f"stiffness by 4n/R² = {false_confinement(case):.3g} kT/µm⁴, and the longest has only "
            f"{stiffness:.3g}. Raise membrane.tension, links.p or the radius, or use a smaller box",
        )


def check_model(case: Case) -> None:
    """Refuse a case that is beyond the model, at any of the rates of its schedule."""
    for number, stage in enumerate(case.stages()):
        try:
            _check_buckling(stage)
            _check_curvature(stage)
        except SettingError as error:
            if number == 0:
                raise
            raise SettingError(f"links.schedule.{number - 1}", f"at these rates, {error}") from None


def curvature_warnings(case: Case) -> list[str]:
    """Warnings of a box whose longest wave is beyond the model."""
    if not case.patch_curvature:
        return []
    found, kr = [], 2 * math.pi / (max(case.network.box) * case.curvature)
    if kr < SOUND_KR:
        found.append(
            f"membrane.radius: the longest wave has kR = {kr:.2g}, at which the model of a curved "
            f"patch is wrong by about {2 / kr**2:.0%}. It holds from kR = {SOUND_KR:g} up"
        )
    if (share := false_confinement(case) / curved_stiffness(case)) > FALSE_SHARE:
        found.append(
            f"membrane.radius: the model's false confinement, −4n/R² for n mobile anchors per "
            f"area, takes about {share:.0%} off the longest wave's stiffness"
        )
    return found


def long_link_warnings(case: Case, anchors: np.ndarray, intact: np.ndarray) -> list[str]:
    """A warning if links are too long, given ``anchors[replica, anchor]`` and their states."""
    if not (case.patch_curvature and case.mobile):
        return []
    lengths = case.network.graph().lengths(anchors)
    pull = (law_of(case) or harmonic_law(case)).forces_at(lengths)[1] * lengths * case.curvature / 2
    steep = pull * case.network.bond > STEEPEST * 4 * math.pi * case.membrane.kappa
    rejoining = case.links.switching & (lengths < kinetics_of(case).capture_radius)
    too_long = (steep | (lengths > cut_off_length(case))) & (rejoining | (intact > 0))
    if too_long.mean() < FEW_DENTS:
        return []
    return [
        f"membrane.radius: {too_long.mean():.1%} of the links are {lengths[too_long].min():.2g} µm "
        "long or more. When such a link holds, its inward pull dents the sheet more steeply than "
        "the model allows, so the result is rough. Faster links or links.weak keep them short"
    ]


def net_warnings(case: Case) -> list[str]:
    """All that can be said against a user's own net before it runs."""
    network, found = case.network, []
    if not network.custom:
        return []
    name, graph, links = network.file or "network.custom", network.graph(), network.custom.links

    held = windings(graph, np.ones(len(links), bool)).max(axis=0)
    if case.mobile and not held.all():  # pinned anchors hold any net open
        slack = " or ".join(axis for axis, holds in zip("xy", held, strict=True) if not holds)
        cause = "no chain of links runs all the way around the periodic box"
        if not graph.shift[:, ~held].any():
            cause = "no link crosses the periodic edge"
        found.append(
            f"{name}: {cause} along {slack}, so this net cannot hold a tension that way and its "
            "anchors draw together. Join it across the edge with links [i, j, a, b] whose a or b "
            "is not 0, or pin it with network.diffusion: 0"
        )

    # Two links between the same anchors are different ones only if their images differ.
    first: dict[tuple[int, ...], int] = {}
    repeats = []
    for index, (i, j, a, b) in enumerate(links):
        earlier = first.setdefault(min((i, j, a, b), (j, i, -a, -b)), index)
        if earlier != index:
            repeats.append(f"{list(links[index])} repeats {list(links[earlier])}")
    if repeats:
        found.append(
            f"{name}: {len(repeats)} of its {len(links)} links are doubled: {repeats[0]}. Each "
            "entry is a spring, so these pull twice as hard. List each link once, and from one "
            "end only"
        )

    if network.spacing != Material.model_fields["spacing"].default:
        found.append(
            f"network.spacing does not scale {name}, whose anchors have their places in µm. To "
            "change the links' lengths, change its anchors and its box"
        )
    return found


def _past_the_end(
    key: str, values: tuple[float, ...], reach: float, lengths: np.ndarray, order: int
) -> list[str]:
    """A warning if links pass the end of a table whose law has not settled there.

    ``lengths`` are those of the links that use it. ``order`` is the lowest derivative that is lost
    beyond the end: 1 for a table that goes on flat, and 2 for one that goes on as a straight line.
    """
    share = np.mean(lengths > reach) if lengths.size else 0.0
    if share < FEW_LINKS:
        return []
    nodes, stride = np.linspace(0, reach, len(values)), max(1, len(values) // 20)
    # The first term of Taylor's series that is lost, as the table's last tenth shows it.
    difference = np.abs(np.diff(values[::-stride][:3], order)).max(initial=0)
    miss = difference * ((lengths.max() - reach) / nodes[stride]) ** order / order
    if miss <= SMALL_MISS * np.abs(np.interp(lengths, nodes, values)).mean():
        return []
    beyond = "the rate keeps its last value" if order == 1 else "the force is a straight line"
    return [
        f"{key}: {share:.0%} of the links that use it are past the table's end at {reach:g} µm, "
        f"and the longest is {lengths.max():.2g} µm. There {beyond}, and no longer follows your "
        "law. Give the table a larger reach"
    ]


def table_warnings(case: Case, anchors: np.ndarray, intact: np.ndarray) -> list[str]:
    """Warnings of links that are longer than the user's force table or rate table reaches.

    ``anchors[replica, anchor]`` is (x, y, h, 0) in µm, and ``intact[replica, link]`` its state.
    """
    links, found = case.links, []
    if not (links.force_table or links.rate_table):
        return []
    intact = intact.astype(bool)
    lengths = np.linalg.norm(case.network.graph().spans(anchors[..., :3]), axis=-1)
    if forces := links.force_table:
        # A broken link feels the law if it still pulls, or if it must pay its energy to rejoin.
        using = intact | (links.weak > 0 or (links.switching and links.drive < 1))
        found += _past_the_end("links.force_table", forces.forces, forces.reach, lengths[using], 2)
    if (rates := links.rate_table) and links.switching:
        for name, using in [("breaking", intact), ("rejoining", ~intact)]:
            key = f"links.rate_table.{name}"
            found += _past_the_end(key, getattr(rates, name), rates.reach, lengths[using], 1)
    return found


def _can_fold(case: Case) -> bool:
    """Whether it is a whole net of links that push, since nothing else keeps anchors in order."""
    law, whole = law_of(case), case.links.p == 1 or case.links.weak >= 0.1
    return bool(law and law.forces.min() < 0 and case.mobile and whole)


def lost_shape(case: Case, grid: Grid, modes: np.ndarray, directions: np.ndarray) -> str:
    """How a closed cell has gone beyond its model, in one configuration; or else ''."""
    if not isinstance(grid, Harmonics) or case.free:
        return ""
    chance = 1 / math.sqrt(len(directions))
    if (offset := np.linalg.norm(directions.mean(axis=0))) > max(CLUMPED, BY_CHANCE * chance):
        return (
            f"the net has slid into a clump, with its anchors' mean direction {offset:.2f} long. "
            "Nothing holds it spread over the cell: give its links a rest length, or pin it"
        )
    power = np.square(modes[: grid.ny, : grid.nx], dtype=float)
    height, slope = math.sqrt(power.sum()) / grid.radius, math.sqrt(np.sum(grid.k**2 * power))
    thermal = math.sqrt(math.log(grid.degree) / (2 * math.pi * case.membrane.kappa))  # a bare slope
    if height > DEEPEST or slope > STEEPEST + thermal:
        return (
            f"the cell has buckled, to an rms height of {height:.0%} of its radius and an rms "
            f"slope of {slope:.2g}. The model is for small ones: raise membrane.tension or "
            "membrane.kappa, or keep the links taut and short"
        )
    net = geodesic(case.network.divisions, case.membrane.radius)
    if _can_fold(case) and (inverted := net.inverted(directions[:, :3])) > INVERTED + chance / 2:
        return (
            f"the net has folded over itself, with {inverted:.0%} of its triangles upside down. It "
            "is compressed, or too soft to keep its order: shorten the rest length, or stiffen it"
        )
    return ""


def fold_warnings(case: Case, anchors: np.ndarray, intact: np.ndarray) -> list[str]:
    """A warning if a patch's net has folded, as nothing keeps anchors apart."""
    if case.closed or not _can_fold(case):
        return []
    graph = case.network.graph()
    backwards = np.mean(np.sum(graph.spans(anchors[..., :2]) * graph.bonds, axis=-1) < 0)
    if backwards <= FOLDED:
        return []
    return [
        f"the net has folded over itself in the plane: {backwards:.0%} of its links point "
        "backwards. It is compressed, or too soft to keep its order. Its anchors have no size, so "
        "the result may depend on the run's length. Shorten the rest length or stiffen the links"
    ]


def schedule_warnings(case: Case) -> list[str]:
    """Warnings of a schedule that starts from no steady state, or of a change that does nothing."""
    found, stages = [], case.stages()
    if case.links.schedule and case.free and any(stage.mobile for stage in stages):
        found.append(
            "links.p: at 0 no link holds the anchors, so they have no steady state. Each "
            "repetition starts with them near their sites, as if the links had only just broken"
        )
    for index, change in enumerate(case.links.schedule or ()):
        key, last = f"links.schedule.{index}", max(case.record.times or ())
        if change.time >= last:
            found.append(f"{key}: is never seen, since the last of record.times is {last:g} s")
        elif change.k_d == 0 and change.p < 1 and not stages[index].links.switching:
            found.append(f"{key}: changes nothing, since links that never switch stay as they are")
    return found


def bias_warnings(case: Case, bias: float) -> list[str]:
    """A warning if the case's ``tension_error`` is far below the bound on its bias, in kT/µm²."""
    sampling = case.sampling
    if bias <= SWAMPED * sampling.tension_error or case.record.times:
        return []
    advice = "Set a smaller sampling.tension_bias"
    if case.scheme == "paper":
        advice = "The scheme fast has a smaller one"
    elif given := [f"sampling.{key}" for key in RESOLUTION if getattr(sampling, key)]:
        advice = f"Refine {' and '.join(given)}, or set sampling.tension_bias instead"
    return [
        f"{BIAS_WARNING}, {sampling.tension_error:g} kT/µm², is far below the bias of up to "
        f"{bias:.2g} that the grid and the step may leave. {advice}, or ask for a larger error"
    ]
