"""The case in a stored file, which a copy of rbc-mpi with more keys or parts may have written."""

from typing import Any

from pydantic import BaseModel

from ..settings.keys import section_in
from ..settings.reader import merge
from .case import Case, load_case
from .lattice import LATTICES
from .rate_laws import RATE_LAWS

# The keys that name a part which users may add: the known names, and one to check the rest with.
PARTS: dict[tuple[str, str], tuple[Any, str]] = {
    ("network", "lattice"): (LATTICES, "square"),
    ("links", "kinetics"): (RATE_LAWS, "constant"),
}


def _take_unknown_keys(model: type[BaseModel], settings: dict[str, Any]) -> list[str]:
    """Remove the keys that a section lacks, at any depth, and return each with its value."""
    taken = []
    for key, value in list(settings.items()):
        if key not in model.model_fields:
            taken.append(f"{key} = {settings.pop(key)!r:.40}")
        elif isinstance(value, dict) and (inner := section_in(model.model_fields[key].annotation)):
            taken += [f"{key}.{one}" for one in _take_unknown_keys(inner, value)]
    return taken


def stored_case(settings: dict[str, Any]) -> tuple[Case, list[str]]:
    """A stored case, and its settings that this copy does not know.

    An unknown key is dropped. An unknown lattice or rate law keeps its name, so that the case is
    never taken for another.
    """
    unknown, names = _take_unknown_keys(Case, settings), {}
    for (section, key), (known, substitute) in PARTS.items():
        if (name := settings.get(section, {}).get(key, substitute)) not in known:
            names[section, key] = name
            settings = merge(settings, {section: {key: substitute}})
    case = load_case(settings)
    for (section, key), name in names.items():
        renamed = getattr(case, section).model_copy(update={key: name})
        case = case.model_copy(update={section: renamed})
        unknown.append(f"{section}.{key} = {name!r:.40}")
    return case, unknown


def has_known_parts(case: Case) -> bool:
    """Whether this copy has the case's lattice and its rate law, as any theory of it needs."""
    return all(getattr(getattr(case, s), key) in known for (s, key), (known, _) in PARTS.items())
