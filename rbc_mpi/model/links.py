"""The settings of the links: their force law, and how they switch."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..config.schema import Section, SettingError, Unit, choice
from ..config.units import to_number
from ..errors import InputError
from .rate_laws import RATE_LAWS

NODES = 513  # at which a force law is tabulated

Share = Annotated[float, Field(ge=0, le=1), Unit()]
Rate = Annotated[float, Field(ge=0, le=1e9), Unit("1/s")]
Length = Annotated[float | None, Field(ge=0, le=1e6), Unit("µm")]
Force = Annotated[float, Field(ge=-1e12, le=1e12, allow_inf_nan=False)]

NEEDS = {"harmonic": "rest_length", "wormlike": "contour_length", "table": "force_table"}


class ForceTable(Section):
    """A link's pull in kT/µm at even steps of length from 0 to ``reach``, and straight beyond."""

    reach: Annotated[float, Field(ge=1e-3, le=1e4), Unit("µm")]
    forces: Annotated[tuple[Force, ...], Field(min_length=2, max_length=5000)]

    @model_validator(mode="after")
    def _holds(self) -> Self:
        if not 0 < self.forces[-1] >= self.forces[-2] or not np.diff(self.forces).max() > 0:
            raise SettingError("forces", "must rise, and end as a pull that does not weaken")
        return self


class Chain(Section):
    """What a link is in its two states."""

    weak: Share = 0.0
    law: Annotated[Literal["gaussian", "harmonic", "wormlike", "table"], choice()] = "gaussian"
    rest_length: Length = None
    weak_rest_length: Length = None
    contour_length: Length = None
    force_table: ForceTable | None = None

    @model_validator(mode="after")
    def _law_has_its_settings(self) -> Self:
        for law, key in [*NEEDS.items(), ("harmonic", "weak_rest_length")]:
            if law != self.law and getattr(self, key):
                raise SettingError(key, f"belongs to the law {law}, and the law is {self.law}")
        if self.law in ("wormlike", "table") and getattr(self, NEEDS[self.law]) is None:
            raise SettingError(NEEDS[self.law], f"the law {self.law} needs it")
        return self


def _known_rate_law(name: object) -> str:
    if (word := str(name).strip().lower()) not in RATE_LAWS:
        raise ValueError(f"must be {' or '.join(map(repr, RATE_LAWS))}, not {name!r:.40}")
    return word


class Links(Chain):
    """How links break and reform."""

    p: Share = 1.0
    k_d: Rate = 0.0
    kinetics: Annotated[str, BeforeValidator(_known_rate_law)] = "constant"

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

    @model_validator(mode="after")
    def _rates_act(self) -> Self:
        if self.kinetics != "constant" and not self.switching:
            raise SettingError("kinetics", "needs links that switch: k_d above 0, and 0 < p < 1")
        return self


def force_law(force: Callable[[float], float], reach: float | str) -> dict[str, Any]:
    """Settings for ``links`` from your own law.

    The law is tabulated, so a case stays plain data, which any rank can use and any reader can
    open without your code.

    Args:
        force: The pull in kT/µm, as a function of a link's length in µm.
        reach: The length up to which it is tabulated, in µm or with a unit, as in ``"300 nm"``.
            Beyond that it is continued as a straight line.
    """
    try:
        reach = to_number(reach, "µm")
    except ValueError as error:
        raise InputError(f"force_law: reach: {error}") from None
    lengths = np.linspace(0, reach, NODES).tolist()
    forces = [float(force(length)) for length in lengths]
    if not np.isfinite(forces).all():
        length = lengths[np.argmin(np.isfinite(forces))]
        raise InputError(f"force_law: the force is not finite at a length of {length:g} µm")
    return {"law": "table", "force_table": {"reach": reach, "forces": forces}}
