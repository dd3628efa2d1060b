"""Write docs/api.md from the docstrings: python -m docs.tools.reference

Whatever that page names is a promise of stability, so :func:`sections` lists only what is public.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import docstring_parser

import rbc_mpi
from rbc_mpi import Case, Correlations, Curve, Fit, Response, Result, Snapshot, Spectrum, theory
from rbc_mpi.model.network import Network
from rbc_mpi.theory.switching import SwitchingNet

from .pages import DOCS, filled, markdown

PAGE = DOCS / "api.md"
WIDTH = 100
RETURNED = (Spectrum, Correlations, Response, Curve, Snapshot)
SECTION = r"(?m)^(?:Args|Attributes|Returns|Raises|Examples?):$"
CODE = r"(:\w+:`[^`]+`|``.+?``)"  # a Sphinx role, or a literal


@dataclass(frozen=True)
class Entry:
    """A heading of the reference, and the function, property or class that it describes."""

    name: str
    thing: Any

    @property
    def anchor(self) -> str:
        """The heading's anchor, which is the same on GitHub and in the site."""
        return re.sub(r"\W", "", self.name).lower()

    @property
    def text(self) -> str:
        """The docstring. That of ``Case`` is without its keys, which have a page of their own."""
        text = inspect.cleandoc(self.thing.__doc__ or "")
        return re.sub(r"(?ms)^Attributes:$.*?(?=^\S|\Z)", "", text) if self.thing is Case else text

    @cached_property
    def doc(self) -> docstring_parser.Docstring:
        return docstring_parser.parse(self.text, docstring_parser.DocstringStyle.GOOGLE)

    @property
    def paragraphs(self) -> list[str]:
        """What stands before the docstring's first section. An equation keeps its indent."""
        return re.split(SECTION, self.text)[0].strip().split("\n\n")

    @property
    def parameters(self) -> list[inspect.Parameter]:
        """A function's arguments, without ``self`` and without annotations."""
        found = inspect.signature(self.thing).parameters.values()
        return [one.replace(annotation=one.empty) for one in found if one.name != "self"]

    def listed(self, kind: str) -> dict[str, str]:
        """The descriptions of each "param" or each "attribute", by its name."""
        return {one.arg_name: one.description or "" for one in self.doc.params if kind in one.args}


def members(kind: type) -> dict[str, Any]:
    """A class's public methods and properties, with the inherited ones, in the source's order."""
    names = (name for base in kind.__mro__ for name in vars(base) if not name.startswith("_"))
    found = {name: inspect.getattr_static(kind, name) for name in names}
    return {name: one for name, one in found.items() if inspect.isfunction(one) or is_property(one)}


def is_property(thing: Any) -> bool:
    return isinstance(thing, property | cached_property)


def with_methods(kind: type) -> Iterator[Entry]:
    """A class and its methods. Its properties are listed among its attributes."""
    yield Entry(kind.__name__, kind)
    for name, member in members(kind).items():
        if not is_property(member):
            yield Entry(f"{kind.__name__}.{name}", member)


@cache
def sections() -> dict[str, list[Entry]]:
    """All that is public, under the page's headings."""
    public = {name: getattr(rbc_mpi, name) for name in rbc_mpi.__all__ if name != "theory"}

    def take(*names: str) -> list[Entry]:
        return [Entry(f"rbc_mpi.{name}", public.pop(name)) for name in names]

    found = {
        "Simulating": take("run", "load"),
        "Cases": [
            *take("load_case"),
            Entry("Case", public.pop("Case")),
            Entry("Case.changed", Case.changed),
            Entry("case.network.box", Network.box),
            Entry("case.network.graph", Network.graph),
            *take("force_law", "rate_law"),
        ],
        "Results": list(with_methods(public.pop("Result"))),
        "What a result returns": [Entry(kind.__name__, kind) for kind in RETURNED],
        "Fitting": [*take("fit"), *with_methods(public.pop("Fit"))],
        "Errors and warnings": take("RbcError", "InputError", "RunWarning"),
        "Theory": [Entry(f"theory.{name}", getattr(theory, name)) for name in theory.__all__],
    }
    found["Simulating"] += take(*public)  # so a new public name cannot be left out
    return found


def entries() -> list[Entry]:
    return [entry for section in sections().values() for entry in section]


def methods_of(entry: Entry) -> list[Entry]:
    """The methods that are described under their class's heading, such as ``to_pandas``."""
    return list(with_methods(entry.thing))[1:] if entry.thing in RETURNED else []


def code(markup: str, within: Entry) -> str:
    """A literal or a Sphinx role as code. A role that names an entry links to it."""
    if markup.startswith("``"):
        return markup[1:-1]
    target = markup.split("`")[1]
    name = target.rpartition(".")[2] if target.startswith("~") else target
    known = {entry.name: entry for entry in entries()}
    for prefix in (f"{within.name.partition('.')[0]}.", "", "rbc_mpi."):
        if prefix + name in known:
            return f"[`{name}`](#{known[prefix + name].anchor})"
    return f"`{name}`"


def inline(text: str, within: Entry) -> str:
    """A docstring's prose as one line of Markdown. An underscore within a word needs no escape."""
    pieces = re.split(CODE, " ".join(text.split()))
    special = r"[|*$<\\]|(?<![^\W_])_|_(?![^\W_])"
    return "".join(
        code(piece, within) if index % 2 else re.sub(special, r"\\\g<0>", piece)
        for index, piece in enumerate(pieces)
    )


def wrapped(text: str, indent: str = "") -> str:
    """Lines that fit the page. None breaks inside code, or starts as a list or a quote would."""
    held = re.sub(r"`[^`]+`| (?=[-+>#=]|\d+[.)])", lambda m: m[0].replace(" ", "\0"), text)
    lines = textwrap.fill(
        held, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{textwrap.dedent(text).strip()}\n```"


def bullets(title: str, items: dict[str, str], within: Entry) -> list[str]:
    lines = (wrapped(f"- `{name}`: {inline(text, within)}", "  ") for name, text in items.items())
    return [f"**{title}**", "\n".join(lines)] if items else []


def attributes(entry: Entry) -> dict[str, str]:
    """A class's attributes and properties; or those of the object that a function gives."""
    if entry.thing is theory.switching_net:
        return Entry("", SwitchingNet).listed("attribute")
    found = entry.listed("attribute")
    if entry.thing in (Result, Fit, *RETURNED):
        properties = {name: one for name, one in members(entry.thing).items() if is_property(one)}
        found |= {name: inspect.getdoc(one) or "" for name, one in properties.items()}
    return found


def described(entry: Entry) -> Iterator[str]:
    """The paragraphs under an entry's heading."""
    doc = entry.doc
    yield f"### `{entry.name}`"
    if inspect.isfunction(entry.thing):  # not fenced as "python", since it is no example to run
        yield fenced(wrapped(f"{entry.name}{inspect.Signature(entry.parameters)}", "    "), "py")
    for text in entry.paragraphs:
        yield fenced(text, "text") if text.startswith(" ") else wrapped(inline(text, entry))
    if entry.thing is Case:
        yield "[The table of keys](cases.md#keys) lists every setting, and so does `help(Case)`."
    if inspect.isclass(entry.thing) and issubclass(entry.thing, BaseException):
        bases = " and ".join(f"`{base.__name__}`" for base in entry.thing.__bases__)
        yield f"It is a subclass of {bases}."
    yield from bullets("Arguments", entry.listed("param"), entry)
    if doc.returns:
        yield wrapped(f"**Returns:** {inline(doc.returns.description or '', entry)}")
    yield from bullets("Attributes", attributes(entry), entry)
    methods = {
        f"{one.thing.__name__}{inspect.Signature(one.parameters)}": " ".join(
            [*one.paragraphs, f"Returns: {one.doc.returns.description}" if one.doc.returns else ""]
        )
        for one in methods_of(entry)
    }
    yield from bullets("Methods", methods, entry)
    yield from bullets("Raises", {str(e.type_name): e.description or "" for e in doc.raises}, entry)
    for example in doc.examples:
        yield fenced(example.description or "", "pycon")


def index() -> str:
    """A table of all entries, each with its docstring's first sentence."""
    rows = []
    for entry in entries():
        sentence = re.split(r"(?<=[^.]\.) (?=[A-Z])", inline(entry.paragraphs[0], entry))[0]
        rows.append({"name": f"[`{entry.name}`](#{entry.anchor})", "what it is": sentence})
    return markdown(rows)


def page() -> str:
    """The text that docs/api.md should have."""
    parts = ["## Index", index()]
    for title, section in sections().items():
        parts += [f"## {title}", *(part for entry in section for part in described(entry))]
    return filled(PAGE, parts)


if __name__ == "__main__":
    PAGE.write_text(page())
