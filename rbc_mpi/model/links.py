"""The settings of the links: their force law, and how they switch."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..settings.sections import Section, SettingError, how_to_clear, rising
from ..settings.values import Choices, Listed, Unit, choice, to_number
from .rate_laws import RATE_LAWS

# A broken link that is weaker than this lets its anchors part by 30 times as much as an intact one,
# and no run could wait for them to come back.
LEAST_WEAK = 1e-3
MOST_REACH = 20.0  # µm, of a rate law. Beyond that its table would not resolve a link's length.
LEAST_SHARE = 1e-9  # of intact links, which stands for none in a schedule
NODES = 513  # at which a force law is tabulated

Share = Annotated[float, Field(ge=0, le=1), Unit()]
Rate = Annotated[float, Field(ge=0, le=1e9), Unit("1/s")]
Time = Annotated[float, Field(ge=0, le=1e9), Unit("s")]
Length = Annotated[float | None, Field(ge=0, le=1e6), Unit("µm")]
Force = Annotated[float, Field(ge=-1e12, le=1e12, allow_inf_nan=False)]
Factor = Annotated[float, Field(ge=0, le=1e100, allow_inf_nan=False)]

# The keys that only some force laws take, and those that a law cannot do without.
LAWS_OF = {
    "rest_length": ("harmonic", "wormlike"),
    "contour_length": ("wormlike",),
    "force_table": ("table",),
    "weak_rest_length": ("harmonic",),
}
NEEDS = {"wormlike": "contour_length", "table": "force_table"}


class ForceTable(Section):
    """A force law, as a table of a link's pull against its length."""

    reach: Annotated[float, Field(ge=1e-3, le=1e4), Unit("µm")]
    """The length at which the table ends. Beyond it, the force goes on as a straight line."""
    forces: Annotated[tuple[Force, ...], Field(min_length=2, max_length=5000)]
    """An intact link's pull in kT/µm, at even steps of length from 0 to ``reach``."""

    @model_validator(mode="after")
    def _holds(self) -> Self:
        rises = np.diff(self.forces)
        if self.forces[-1] <= 0 or rises[-1] < 0 or rises.max() <= 0:
            raise SettingError("forces", "must rise, and end as a pull that does not weaken")
        return self


class RateTable(Section):
    """A rate law, as a table of a link's two rates against its length."""

    reach: Annotated[float, Field(ge=1e-3, le=1e4), Unit("µm")]
    """The length at which the table ends. Beyond it, the rates keep their last values."""
    breaking: Annotated[tuple[Factor, ...], Field(min_length=2, max_length=5000)]
    """The rate of breaking as a multiple of k_d, at even steps of length from 0 to ``reach``."""
    rejoining: Annotated[tuple[Factor, ...], Field(min_length=2, max_length=5000)]
    """The rate of rejoining as a multiple of k_c, at even steps of length from 0 to ``reach``."""

    @model_validator(mode="after")
    def _switches(self) -> Self:
        for key in ("breaking", "rejoining"):
            if not any(getattr(self, key)):
                raise SettingError(key, "is zero at every length, so links would end in one state")
        return self


class Chain(Section):
    """What a link is in its two states, and how its state affects its rates."""

    weak: Share = 0.0
    """The stiffness that a broken link keeps, as a share of an intact link's. At 0 a broken link
    does not pull at all."""
    law: Annotated[Literal["gaussian", "harmonic", "wormlike", "table"], choice()] = "gaussian"
    """How a link's pull F depends on its length r. ``gaussian`` is the paper's F = μr. ``harmonic``
    is a spring with a rest length, ``wormlike`` is a chain that stiffens as it nears its full
    length, and ``table`` is your own law. See ``rbc-mpi manual models``."""
    rest_length: Length = None
    """The length at which an intact link has no force, for the laws ``harmonic`` and ``wormlike``.
    If it is not set, it is 0."""
    weak_rest_length: Length = None
    """The length at which a broken link has no force, for the law ``harmonic``. If it is not set,
    it equals ``rest_length``."""
    contour_length: Length = None
    """The length of the fully stretched chain. The law ``wormlike`` needs it."""
    force_table: ForceTable | None = None
    """Your own force law, which the law ``table`` needs. ``rbc_mpi.force_law`` makes it from a
    Python function."""
    push: Annotated[float, Field(ge=-1e6, le=1e6), Unit("kT/µm")] = 0.0
    """The force with which a broken link pushes each of its two anchors upwards. See
    ``rbc-mpi manual activity``."""

    # These matter only while links switch.
    drive: Share = 1.0
    """The share of a rejoining link's energy that ATP supplies. At 1, which is the paper's model, a
    link rejoins whatever its stretch. At 0 the links are in detailed balance, so the system is in
    equilibrium. See ``rbc-mpi manual activity``."""
    bell_length: Annotated[float, Field(ge=-10, le=10), Unit("µm")] = 0.0
    """The length x_b in Bell's law of breaking under force: a link that pulls with the force F
    breaks at the rate k_d exp(F x_b / kT). A negative length makes a catch bond, which force
    strengthens."""
    rate_table: RateTable | None = None
    """Your own rates of breaking and of rejoining, against a link's length. ``rbc_mpi.rate_law``
    makes them from two Python functions."""
    kinetics: Annotated[str, Choices(RATE_LAWS)] = "constant"
    """The name of the rate law. ``constant`` is the paper's, and any other is one that you have
    added to the code. See ``rbc-mpi manual extending``."""

    @model_validator(mode="after")
    def _law_has_its_settings(self) -> Self:
        for key, laws in LAWS_OF.items():
            if getattr(self, key) and self.law not in laws:
                cause = f"belongs to the law {laws[0]}, and the law is {self.law}"
                raise SettingError(key, f"{cause}. {how_to_clear(key)}")
        if self.law in NEEDS and getattr(self, NEEDS[self.law]) is None:
            raise SettingError(NEEDS[self.law], f"the law {self.law} needs it")
        if self.contour_length and 1.2 * (self.rest_length or 0) > self.contour_length:
            raise SettingError("rest_length", "contour_length must be at least 1.2 times this")
        return self


class Change(Section):
    """The links' rates from one time on."""

    time: Time
    """When these rates take over, counted from the end of the steady state."""
    p: Share
    """The share of intact links towards which they lead. At 1, every link rejoins at once."""
    k_d: Rate
    """The rate at which an intact link breaks. At 0, each link stays as it is, unless p is 1."""

    @property
    def rates(self) -> dict[str, float]:
        """As settings of ``links``. At p = 0 links go on breaking, so they must still switch."""
        return {"p": max(self.p, LEAST_SHARE) if self.p < 1 else 1.0, "k_d": self.k_d}


class Links(Chain):
    """How links break and reform."""

    p: Share = 1.0
    """The share of the time that a link is intact. It sets the rate of rejoining, k_c = k_d p/(1 −
    p). If a rate depends on a link's stretch, the share that results is another, and the summary
    reports it."""
    k_d: Rate = 0.0
    """The rate at which an intact link breaks. At 0 the links are frozen: each is intact with the
    probability p, and stays as it is."""
    schedule: Annotated[tuple[Change, ...] | None, Field(max_length=200), Listed] = None
    """A list of changes of the rates, each with a ``time``, a ``p`` and a ``k_d``. Before time 0
    the net is in the steady state of ``links.p`` and ``links.k_d``. It needs FSBD and
    ``record.times``. See ``rbc-mpi manual mechanics``."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        rising([change.time for change in self.schedule or ()], "schedule.{}.time")
        return self

    @property
    def mixed(self) -> bool:
        """Whether both intact and broken links occur."""
        return 0 < self.p < 1

    @property
    def switching(self) -> bool:
        return self.mixed and self.k_d > 0

    @property
    def rate(self) -> float:
        """k_c + k_d = 1/τ_cd in 1/s, with k_c from the paper's Eq. 17; 0 for frozen links."""
        return self.k_d / (1 - self.p) if self.switching else 0.0

    @property
    def detailed_balance(self) -> bool:
        """Whether the links switch in detailed balance with the net's energy."""
        plain = not (self.bell_length or self.rate_table) and self.kinetics == "constant"
        return self.switching and self.drive == 0 and plain

    @property
    def tethered(self) -> bool:
        """Whether a broken link still holds its anchors near each other."""
        return self.weak >= LEAST_WEAK

    @property
    def pushing(self) -> bool:
        """Whether any link ever pushes."""
        return self.push != 0 and self.p < 1


def _lengths_up_to(reach: float | str, caller: str) -> list[float]:
    try:
        return np.linspace(0, to_number(reach, "µm"), NODES).tolist()
    except ValueError as error:
        raise InputError(f"{caller}: reach: {error}") from None


def force_law(force: Callable[[float], float], reach: float | str) -> dict[str, Any]:
    """Settings for ``links`` from your own law.

    The law is tabulated, so a case stays plain data, which any rank can use and any reader can open
    without your code.

    Args:
        force: The pull in kT/µm, as a function of a link's length in µm.
        reach: The length up to which it is tabulated, in µm or with a unit, as in ``"300 nm"``.
            Beyond that it is continued as a straight line.

    Returns:
        A dictionary with the keys ``law`` and ``force_table``, to use as a case's ``links``.

    Raises:
        InputError: If ``reach`` is no length, or the force is not finite somewhere up to it.

    Example:
        >>> import rbc_mpi
        >>> links = rbc_mpi.force_law(lambda length: 750 * length + 2e4 * length**3, "300 nm")
        >>> case = rbc_mpi.load_case({"links": links | {"p": 0.8}})
        >>> case.links.law, case.links.force_table.reach
        ('table', 0.3)
    """
    lengths = _lengths_up_to(reach, "force_law")
    forces = [float(force(length)) for length in lengths]
    if not np.isfinite(forces).all():
        length = lengths[np.argmin(np.isfinite(forces))]
        raise InputError(f"force_law: the force is not finite at a length of {length:g} µm")
    return {"law": "table", "force_table": {"reach": lengths[-1], "forces": forces}}


def rate_law(
    breaking: Callable[[float], float], rejoining: Callable[[float], float], reach: float | str
) -> dict[str, Any]:
    """Settings for ``links`` from your own two rates. They are tabulated, as a force law is.

    The settings hold a typical ``k_d`` and ``p``, and the rates as multiples of the constant ones
    that those give. So a sweep of ``links.k_d`` speeds up both rates together.

    Args:
        breaking: The rate in 1/s at which an intact link breaks, as a function of its length in µm.
        rejoining: The rate in 1/s at which a broken link rejoins, as a function of its length in
            µm.
        reach: The length up to which they are tabulated, in µm or with a unit, as in ``"500 nm"``.
            Beyond that they stay as they are there.

    Returns:
        A dictionary with the keys ``p``, ``k_d`` and ``rate_table``, to use as a case's ``links``.

    Raises:
        InputError: If ``reach`` is no length or is over 20 µm, or if a rate is negative, not
            finite, or zero at every length.

    Example:
        >>> import rbc_mpi
        >>> links = rbc_mpi.rate_law(lambda length: 100, lambda length: 300, reach=0.5)
        >>> links["k_d"], links["p"]
        (100.0, 0.75)
    """
    lengths, typical, table = _lengths_up_to(reach, "rate_law"), [], {}
    if lengths[-1] > MOST_REACH:
        raise InputError(f"rate_law: reach: {lengths[-1]:g} µm is too long; did you mean nm?")
    for name, function in [("breaking", breaking), ("rejoining", rejoining)]:
        rates = np.array([float(function(length)) for length in lengths])
        valid = np.isfinite(rates) & (rates >= 0)
        if not (valid.all() and rates.any()):
            place = f"at a length of {lengths[np.argmin(valid)]:g} µm"
            where = place if rates.any() else "anywhere"
            raise InputError(f"rate_law: {name}: gives no finite, positive rate {where}")
        # Any constant serves. One from short lengths keeps the links' clocks from idle ticks.
        median = np.median(rates[rates > 0][: NODES // 2])
        typical.append(float(f"{np.clip(median, 1e-6, 1e6):.3g}"))
        table[name] = (rates / typical[-1]).tolist()
    k_d, k_c = typical
    return {"p": k_c / (k_c + k_d), "k_d": k_d, "rate_table": {"reach": lengths[-1], **table}}
