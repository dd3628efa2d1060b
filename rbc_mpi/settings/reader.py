"""Read a YAML file into plain data, remembering the line of every key."""

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from charset_normalizer import from_bytes

from ..errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000  # counted after aliases are expanded
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # the first that fits is taken

# Look-alikes from word processors and East Asian keyboards, and a code page's stray bytes.
_PLAIN: dict[int, str | None] = {0xA0: " ", 0x202F: " ", 0x2212: "-", 0x200B: None, 0xFEFF: None}
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys(range(0x80, 0xA0), "\ufffd")

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    """Settings, and where each came from."""

    data: dict[str, Any]
    name: str = ""
    places: dict[KeyPath, str] = field(default_factory=dict)

    def place(self, key: KeyPath) -> str:
        """The file and line of a key, or of the nearest section around it."""
        while key and key not in self.places:
            key = key[:-1]
        return self.places.get(key, self.name)

    def updated(self, other: "Document") -> "Document":
        """These settings with ``other``'s laid over them, section by section."""
        places = self.places | {(key,): other.name for key in other.data} | other.places
        return Document(merge(self.data, other.data), other.name or self.name, places)


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A copy of nested mappings with ``changes`` applied. Lists are replaced whole."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both else value
    return merged


def read_bytes(path: Path, limit: int) -> bytes:
    """A user's file, whole, or a message that says why not."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")
    return raw


def plain(text: str) -> str:
    """Text with ASCII in place of its look-alikes, such as full-width digits."""
    return text.translate(_PLAIN)


def decode(raw: bytes, name: object) -> str:
    """A file's text, made :func:`plain`."""
    return plain(decode_as_written(raw, name))


def decode_as_written(raw: bytes, name: object) -> str:
    """Text in UTF-8, in UTF-16 or UTF-32 with a byte-order mark, or in Windows' Western page."""
    # The library's own ranking takes µ, ² and ± in a short file for signs of a wrong encoding.
    found = from_bytes(raw, cp_isolation=ENCODINGS, threshold=100, preemptive_behaviour=False)
    text = str(min(found, key=lambda match: ENCODINGS.index(match.encoding)))
    if "\0" in text:
        raise InputError(f"{name}: not a text file that can be decoded; save it as UTF-8")
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_yaml(text: str, path: Path, places: dict[KeyPath, str]) -> Any:
    """YAML as data, whose places are noted. Scalars stay text: YAML misreads 1e4, 010 and no."""
    built = itertools.count(1)

    def place(node: Any) -> str:
        return f"{path}, line {node.start_mark.line + 1}"

    def build(node: yaml.Node, key: KeyPath) -> Any:
        if len(key) > MAX_DEPTH:
            raise RecursionError
        if next(built) > MAX_VALUES:
            raise InputError(f"{path}: holds more than {MAX_VALUES} values")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            places.update({(*key, i): place(item) for i, item in enumerate(node.value)})
            return [build(item, (*key, i)) for i, item in enumerate(node.value)]
        inherited, own = {}, {}
        for name_node, value in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise InputError(f"{place(name_node)}: a key must be a plain name")
            name = name_node.value.strip()
            inner = (*key, name)
            if name == "<<" and isinstance(value, yaml.MappingNode):
                inherited.update(build(value, inner))
            elif name in own:
                cause = f"repeated key (first on line {places[inner].rpartition(' ')[2]})"
                raise InputError(f"{place(name_node)}: {'.'.join(map(str, inner))}: {cause}")
            else:
                places[inner] = place(name_node)
                own[name] = build(value, inner)
        return inherited | own

    root = yaml.compose(text, yaml.SafeLoader)
    return None if root is None else build(root, ())


def read_document(path: Path) -> Document:
    """Read a configuration file. An empty one means all the defaults."""
    text = decode(read_bytes(path, MAX_BYTES), path)
    lines = (line.rstrip() for line in text.split("\n"))
    tab = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=2)  # one level of indent
    places: dict[KeyPath, str] = {}
    try:
        data = _read_yaml("\n".join(line.expandtabs(tab) for line in lines), path, places)
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{place}: not valid YAML: {cause}") from None
    if not isinstance(data, dict | None):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return Document(data or {}, str(path), places)
