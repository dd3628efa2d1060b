"""Short texts that tell cases apart, by the settings in which they differ."""

from collections.abc import Iterable, Sequence

from ..model.case import Case

MOST_DIFFERENCES = 3  # settings in one label
LONGEST_VALUE = 24  # characters; a table of forces or a user's net is far longer


def differing_keys(cases: Sequence[Case]) -> list[str]:
    """The dotted keys that make these cases different runs."""
    settings = [case.settings() for case in cases]
    keys = {key for case in cases for key in case.identity()}
    return [key for key in settings[0] if key in keys and len({str(s[key]) for s in settings}) > 1]


def label(case: Case, keys: Iterable[str]) -> str:
    """Some of a case's settings, as in 'p = 0.5, k_d = 10 /s'."""
    settings = case.settings()

    def entry(key: str) -> str:
        name, value = key.rpartition(".")[2], settings[key]
        if value is None:
            return f"{name} not set"
        text = f"{value:.4g} {Case.unit_of(key)}" if isinstance(value, float) else str(value)
        text = text.replace(" 1/s", " /s").strip()
        return f"{name} = {text if len(text) <= LONGEST_VALUE else '…'}"

    return ", ".join(map(entry, keys))


def labels_for(cases: Sequence[Case]) -> list[str]:
    """A legend's entry for each case. They are numbered if their settings cannot name them."""
    if len(cases) == 1:
        return [label(cases[0], ["links.p", "links.k_d"][: 1 + cases[0].links.switching])]
    keys = differing_keys(cases)
    labels = [label(case, keys) for case in cases]
    if len(keys) > MOST_DIFFERENCES or len(set(labels)) < len(labels):
        return [f"run {number}" for number, _ in enumerate(cases, 1)]
    return labels
