"""What a kind of fit is. A new one is a module in ``kinds/``, and its name in ``KINDS``."""

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from ..readers.measurement import Measurement
    from ..readers.sources import Source
    from .inference.model import Model
    from .options import Options

KINDS = ("atp", "spectrum", "contour", "psd", "movie", "trace")


class Kind(Protocol):
    """What such a module defines."""

    USES: tuple[str, ...]  # the settings that it reads, besides those of every kind

    def check(self, options: "Options") -> None:
        """Raise ``SettingError`` if the settings cannot work, without opening a file."""

    def model(self, options: "Options", source: "Source | Measurement") -> "Model":
        """Read the data, unless a simulation has measured them, and model them."""


def kind_named(name: str) -> Kind:
    """The module of one of ``KINDS``."""
    return cast(Kind, import_module(f"{__package__}.kinds.{name}"))
