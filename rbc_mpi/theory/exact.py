"""Exact solutions for pinned anchors, with frozen or switching links; and which theory applies."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.case import Case, CaseSource, has_known_parts, load_case
from ..model.laws import kinetics_of
from ..model.patch import Grid
from .membrane import arrays, effective_tension, mobility, plain
from .net import any_rate, lattice_tension

MOST_ANCHORS = 400  # for the exact pinned solution, which takes about a second there
MAX_UNKNOWNS = 4200  # states × waves, for which a dense solve takes a few seconds


def pinned_spectrum(
    case: CaseSource,
    m: ArrayLike,
    n: ArrayLike,
    intact: ArrayLike | None = None,
    grid: tuple[int, int] | None = None,
) -> np.ndarray:
    r"""The exact power of a wave, for one network of frozen Gaussian links on pinned anchors.

    Let L be the springs' Laplacian, G the bare membrane's covariance between the anchors, and e the
    plane wave's values at the anchors. Woodbury's identity then gives

    .. math:: \langle {|h_k|}^2 \rangle = \frac{S}{K_k} - \frac{e^* L (1 + G L)^{-1} e}{K_k^2}

    The cost grows as the cube of the number of anchors. Only ``m`` and ``n`` broadcast.

    Args:
        case: A file, a mapping or a :class:`~rbc_mpi.Case`. Its anchors are taken as pinned.
        m: The mode's number along x, so that k_x = 2πm/Lx.
        n: Its number along y, so that k_y = 2πn/Ly.
        intact: Whether each link holds, in the order of ``case.network.graph()``. By default all
            do, whatever ``links.p`` is.
        grid: The points along x and y of the grid whose waves G sums. The default is eight points a
            spacing, which is within 0.02% of the continuum's σ for the paper's parameters.

    Returns:
        The power ⟨|h_k|²⟩, in µm⁶.

    Example:
        >>> from rbc_mpi import theory
        >>> from math import pi
        >>> power = theory.pinned_spectrum({"network": {"lattice": "square"}}, m=0, n=1)
        >>> side = 8 * 0.112  # µm
        >>> round(float(theory.effective_tension(2 * pi / side, power, side**2, kappa=4.8)))
        709
    """
    case = case if isinstance(case, Case) else load_case(case)
    if case.closed:
        raise InputError("network.lattice: the exact pinned spectrum is for a patch")
    if not case.gaussian:
        raise InputError("links.law: the exact pinned spectrum is for Gaussian links only")
    if case.links.pushing:
        raise InputError("links.push: the exact pinned spectrum is for links that do not push")
    if case.curvature:
        raise InputError("membrane.radius: the exact pinned spectrum is for a flat patch")
    network, membrane = case.network, case.membrane
    graph = network.graph()
    nx, ny = grid or (round(8 * side / network.bond) for side in graph.box)
    waves = Grid(graph.box, nx, ny)

    holds = np.ones(graph.tail.size) if intact is None else np.asarray(intact, float)
    if holds.shape != graph.tail.shape:
        raise InputError(f"intact: needs one entry for each of the {graph.tail.size} links")
    springs = network.spring * (case.links.weak + (1 - case.links.weak) * holds)
    ends = np.eye(len(graph.sites))
    incidence = ends[graph.head] - ends[graph.tail]
    laplacian = incidence.T @ (springs[:, None] * incidence)

    bare = membrane.stiffness(waves.k)
    bare[0, 0] = np.inf
    covariance = np.zeros_like(laplacian)
    along_x = np.exp(1j * np.outer(graph.sites[:, 0], waves.kx[0]))
    for k_y, row in zip(waves.ky[:, 0], bare, strict=True):
        one_row = along_x * np.exp(1j * k_y * graph.sites[:, 1:])
        covariance += (one_row / row @ one_row.conj().T).real / waves.area
    response = np.linalg.solve(ends + laplacian @ covariance, laplacian)

    k = 2 * np.pi * np.stack(np.broadcast_arrays(m, n), axis=-1) / graph.box
    plane_waves = np.exp(1j * k @ graph.sites.T)
    pull = np.sum((plane_waves.conj() @ response) * plane_waves, axis=-1).real
    bare = membrane.stiffness(np.linalg.norm(k, axis=-1))
    return waves.area / bare - pull / bare**2


def effective_kappa(kappa: ArrayLike, spring: ArrayLike, spacing: ArrayLike) -> Any:
    r"""The effective bending modulus of the regular, intact hexagonal net with pinned anchors.

    It is the coefficient of k⁴ in the stiffness of that net's exact spectrum. With σ = √3 μ and
    the reciprocal lattice vectors G,

    .. math:: \kappa_\mathrm{eff} = \kappa - \frac{\sigma A^2}{16}
        - \sigma^2 \sum_{G \ne 0} \frac{1}{\kappa G^4}

    This is the model of Dubus and Fournier, but the formula is derived here and is not theirs.

    Args:
        kappa: The bilayer's own bending modulus κ, in kT.
        spring: A link's spring constant μ, in kT/µm².
        spacing: The distance A between anchors, in µm.

    Returns:
        The modulus κ_eff, in kT.

    Example:
        >>> from rbc_mpi import theory
        >>> round(theory.effective_kappa(kappa=4.8, spring=750, spacing=0.112), 2)
        3.63
    """
    i, j = np.mgrid[-100:101, -100:101]
    kappa, spring, spacing = arrays(kappa, spring, spacing)
    squares = (i * i + i * j + j * j)[(i != 0) | (j != 0)] * 16 * np.pi**2 / 3  # (GA)²
    over_waves = spacing**4 * np.sum(squares**-2.0)
    tension = np.sqrt(3) * spring
    return plain(kappa - tension * spacing**2 / 16 - tension**2 * over_waves / kappa)


@dataclass(frozen=True)
class SwitchingNet:
    """What :func:`switching_net` gives. The last three attributes are arrays over its frequencies.

    Attributes:
        tension: The mode's effective tension, in kT/µm². It comes from the mode's whole power,
            which includes any static shape that a push or curvature makes.
        dissipation: The work that switching does on the net, in kT/(s µm²).
        effective_energy: The fluctuations over the dissipative part of the response, in kT. It is 1
            in equilibrium.
        psd: The one-sided power spectral density about the mean, in µm²/Hz.
        response: The complex response χ to a force, in µm²/kT.
    """

    tension: float
    dissipation: float
    effective_energy: np.ndarray
    psd: np.ndarray
    response: np.ndarray


class _JumpingSystem:
    """Pinned anchors whose links switch at constant rates. Arrays are [state, …].

    The membrane is then a linear system that jumps between the 2^L states s of its L links. In
    amplitudes u that are scaled to unit mobility, du = (b_s − A_s u) dt + √2 dW. With the switching
    generator Q and each state's probability π_s, the partial moments m_s = ⟨u 1_s⟩ and
    C_s = ⟨u uᵀ 1_s⟩ obey

        0 = −A_s m_s + π_s b_s + Σ Q_ss' m_s'
        0 = −A_s C_s − C_s A_s + b_s m_sᵀ + m_s b_sᵀ + 2π_s + Σ Q_ss' C_s'.
    """

    def __init__(self, case: Case, grid: Grid) -> None:
        links, graph, k = case.links, case.network.graph(), grid.k.ravel()[1:]
        self.scale = np.sqrt(mobility(k, case.membrane.viscosity) / grid.area)  # amplitude over u
        x, y = (graph.sites[:, [axis]] * w.ravel()[1:] for axis, w in enumerate((grid.kx, grid.ky)))
        heights = (np.cos(x) + np.sin(x)) * (np.cos(y) + np.sin(y)) * self.scale  # [anchor, wave]
        self.rises = heights[graph.head] - heights[graph.tail]
        self.height_sums = heights[graph.head] + heights[graph.tail]

        self.intact = np.array(list(product((0, 1), repeat=graph.tail.size)))
        self.probability = np.prod(np.where(self.intact, links.p, 1 - links.p), axis=1)
        self.leaving = np.where(self.intact, links.k_d, links.rate * links.p)  # [state, link]
        differs = self.intact[:, None] != self.intact
        self.generator = np.sum(differs * self.leaving, axis=2) * (differs.sum(axis=2) == 1)
        self.generator = self.generator - np.diag(self.leaving.sum(axis=1))

        springs = case.network.spring * (links.weak + (1 - links.weak) * self.intact)
        bending = np.diag(grid.area * case.membrane.stiffness(k) * self.scale**2)
        self.drift = bending + np.einsum("sl,li,lj->sij", springs, self.rises, self.rises)
        # On a sphere, a link pulls each of its anchors inwards by this times its stiffness.
        self.inwards = case.curvature * np.sum(graph.bonds**2, axis=1) / 2
        self.source = (links.push * (1 - self.intact) - springs * self.inwards) @ self.height_sums

    def solve(self, rate: complex, given: np.ndarray) -> np.ndarray:
        """x[state, wave, column] from (rate + A_s) x_s − Σ Q_ss' x_s' = given_s."""
        from scipy import linalg

        waves = self.scale.size
        matrix = linalg.block_diag(*self.drift) - np.kron(self.generator, np.eye(waves))
        matrix = matrix + rate * np.eye(len(matrix))
        return np.linalg.solve(matrix, given.reshape(len(matrix), -1)).reshape(given.shape)

    def second_moments(self, means: np.ndarray) -> np.ndarray:
        """C_s, by an iteration in which each state's own Lyapunov equation is solved exactly."""
        from scipy.sparse.linalg import LinearOperator, gmres

        rates, shapes = np.linalg.eigh(self.drift)
        back, leaving = shapes.swapaxes(1, 2), -np.diag(self.generator)
        decay = rates[:, :, None] + rates[:, None, :] + leaving[:, None, None]
        arriving = self.generator + np.diag(leaving)

        def lyapunov(given: np.ndarray) -> np.ndarray:
            return (shapes @ (back @ given @ shapes / decay) @ back).ravel()

        def less_arrivals(flat: np.ndarray) -> np.ndarray:
            return flat - lyapunov(np.tensordot(arriving, flat.reshape(decay.shape), 1))

        pushed = self.source[:, :, None] * means[:, None, :]
        heated = 2 * self.probability[:, None, None] * np.eye(self.scale.size)
        operator = LinearOperator((decay.size,) * 2, less_arrivals, dtype=float)
        given = lyapunov(pushed + pushed.swapaxes(1, 2) + heated)
        flat, failed = gmres(operator, given, rtol=1e-11, restart=100, maxiter=30)
        if failed:
            raise InputError("links.k_d: too fast for the exact solution; use theory.fast_limit")
        return flat.reshape(decay.shape)


def _readouts(grid: Grid, m: int, n: int) -> np.ndarray:
    """[wave, 2]: the weights of the Hartley amplitudes in Re c_k and Im c_k; or in one height."""
    if (m, n) == (0, 0):
        return np.ones((grid.nx * grid.ny - 1, 1))
    if 2 * abs(m) > grid.nx or 2 * abs(n) > grid.ny:
        raise InputError(f"m, n: the mode ({m}, {n}) is not on a grid of {grid.nx} × {grid.ny}")
    weights = np.zeros((grid.ny, grid.nx, 2))
    np.add.at(weights, ([n, -n, -n, n], [-m, m, -m, m], [0, 0, 1, 1]), [0.5, 0.5, 0.5, -0.5])
    return weights.reshape(-1, 2)[1:]


def switching_net(
    case: CaseSource,
    m: int = 0,
    n: int = 1,
    frequency: ArrayLike = (),
    grid: tuple[int, int] | None = None,
) -> SwitchingNet:
    """The exact tension, dissipation and response of a small pinned net with switching links.

    Links may be weak and may push, and the patch may be curved. The waves are those of the grid and
    no others, so a simulation on that grid must agree if the anchors lie on its points. Only
    ``frequency`` may be an array.

    Args:
        case: A file, a mapping or a :class:`~rbc_mpi.Case`, with ``network.diffusion`` at 0 and
            constant rates. A net of L links has 2^L states, and that number times the grid's points
            must not exceed 4,200.
        m: The mode's number along x.
        n: Its number along y. With both at 0, the response is that of the height at the origin,
            and the tension is NaN.
        frequency: The frequencies at which to give the response, in Hz and above 0.
        grid: The points along x and y, if not the case's ``sampling.grid``.

    Returns:
        An object with ``tension`` in kT/µm² and ``dissipation`` in kT/(s µm²), and with the arrays
        ``effective_energy`` in kT, ``psd`` in µm²/Hz and ``response`` in µm²/kT.

    Example:
        >>> from rbc_mpi import theory
        >>> pair = {"box": [0.2, 0.2], "anchors": [[0, 0], [0, 0.1]]}
        >>> pair["links"] = [[0, 1, 0, 0], [1, 0, 0, 1]]
        >>> case = {"network": {"custom": pair, "diffusion": 0}, "links": {"p": 0.5, "k_d": 200}}
        >>> exact = theory.switching_net(case, grid=(4, 4))
        >>> round(exact.tension), round(exact.dissipation, 1)
        (72, 5.5)
    """
    case = case if isinstance(case, Case) else load_case(case)
    if case.closed:
        raise InputError("network.lattice: the exact solution is for a patch")
    if case.network.diffusion or not case.gaussian:
        key = "network.diffusion" if case.network.diffusion else "links.law"
        raise InputError(f"{key}: the exact solution is for pinned anchors and Gaussian links")
    if not case.links.switching or not kinetics_of(case).constant:
        raise InputError("links: the exact solution is for links that switch at constant rates")
    if not (size := grid or case.sampling.grid):
        raise InputError("sampling.grid: the exact solution needs the grid whose waves it sums")
    count = case.network.graph().tail.size
    if count > 20 or 2**count * size[0] * size[1] > MAX_UNKNOWNS:
        raise InputError(
            f"network: 2^{count} states of its links on {size[0]} × {size[1]} points are too many "
            f"for the exact solution, which takes a product of up to {MAX_UNKNOWNS}"
        )

    waves, links = Grid(case.network.box, *size), case.links
    system = _JumpingSystem(case, waves)
    probability, readouts = system.probability, system.scale[:, None] * _readouts(waves, m, n)
    means = system.solve(0, (probability[:, None] * system.source)[..., None])[..., 0]
    moments = system.second_moments(means)

    power, k = np.einsum("ic,sij,jc->", readouts, moments, readouts), waves.k[n, m] or np.nan
    tension = effective_tension(k, waves.area**2 * power, waves.area, case.membrane.kappa)
    # A link's length in the plane is fixed, so its energy cancels between breaking and rejoining.
    rise = np.einsum("li,sij,lj->sl", system.rises, moments, system.rises)
    rise *= case.network.spring * (1 - links.weak) / 2
    lifted = links.push + case.network.spring * (1 - links.weak) * system.inwards
    rise += lifted * (means @ system.height_sums.T)
    work = np.sum(system.leaving * (1 - 2 * system.intact) * rise)

    # The correlation relaxes as the response does, but the links remember the height as well.
    mean = means.sum(axis=0) @ readouts
    start = moments @ readouts - means[..., None] * mean
    memory = means @ readouts - probability[:, None] * mean
    omega, found = 2 * np.pi * np.atleast_1d(np.asarray(frequency, float)), []
    for rate in -1j * omega:
        remembered = np.linalg.solve(rate * np.eye(len(memory)) - system.generator, memory)
        fed = start + system.source[..., None] * remembered[:, None]
        both = system.solve(rate, np.stack([probability[:, None, None] * readouts, fed], axis=-1))
        found.append(np.einsum("ic,sicx->x", readouts, both))
    response, correlation = np.reshape(found, (-1, 2)).T
    return SwitchingNet(
        tension=float(tension),
        dissipation=float(work / waves.area),
        effective_energy=omega * correlation.real / response.imag,
        psd=4 * correlation.real,
        response=response,
    )


class Expectation(NamedTuple):
    """What a theory says of some modes."""

    name: str  # what a legend calls the theory
    tension: np.ndarray  # σ_eff of each mode, in kT/µm²
    by_mode: bool = False  # whether it depends on a wave's direction, so that no one curve shows it


def expectation(case: Case, m: np.ndarray, n: np.ndarray) -> Expectation | None:
    """The best theory for the modes (m, n) of a case, or None if its assumptions do not hold."""
    network, links, membrane = case.network, case.links, case.membrane
    k = 2 * np.pi * np.hypot(m / network.box[0], n / network.box[1])
    bare = membrane.tension + membrane.confinement / k**2
    if case.free and not case.closed:
        return Expectation("exact: no springs act", bare)
    if not case.gaussian or case.forced or case.closed or not has_known_parts(case):
        return None
    if not case.mobile and not links.mixed and network.anchors <= MOST_ANCHORS:
        intact = np.full(network.graph().tail.size, links.p)
        power = pinned_spectrum(case, m, n, intact, case.sampling.grid)
        tension = effective_tension(k, power, network.area, membrane.kappa)
        return Expectation("exact: pinned anchors", tension, by_mode=True)
    if network.custom or network.defects or not kinetics_of(case).constant:
        return None
    speed = links.rate / (network.diffusion * network.spring) if case.mobile else math.inf
    axis = network.longest_modes()[0][1]  # of the box's longest wave
    whole = lattice_tension(network.lattice, network.spring, network.row_pitch, axis)
    whole *= network.stretch ** (-2 if axis else 2)
    added = whole * float(any_rate(links.p, speed, network.lattice, links.weak))
    diluted = "effective medium" if case.mobile else "the links' mean stiffness"
    name = diluted if links.mixed else "the lattice's tension"
    return Expectation(f"long waves: {name}", bare + added)
