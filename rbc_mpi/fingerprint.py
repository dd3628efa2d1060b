"""Fingerprints of this package's source, so that results can follow the code that made them.

A fingerprint is a hash of syntax trees. Comments, docstrings, layout and the messages of errors do
not enter it, and it is the same under every version of Python.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import RbcError
from .files import write_whole

PACKAGE = Path(__file__).parent
Sources = dict[Path, bytes]

# The sampling code, as patterns of files. The plan is not among it: a run stores its own, and that
# is compared with today's.
SAMPLING = ("kernels/*", "samplers/*", "ensemble/replicas", "ensemble/stopping")
# These also hold estimators, theory and warnings, whose edits must simulate nothing. So only the
# definitions count that the sampling code uses, and those by which an observable takes its sums.
SHARED = ("model/*", "observables/*", "planning/*", "theory/*")
OF_AN_OBSERVABLE = ("METHODS", "SURFACES", "STORED", "Sums", "accumulators")


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _canonical(node: object) -> str:
    """A syntax tree as text. Empty fields are left out, as newer Pythons add some."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # Python 3.12 puts empty pieces into some f-strings
        return "f" + _canonical([v for v in node.values if getattr(v, "value", None) != ""])
    if isinstance(node, ast.AST):
        fields = (f"{name}={_canonical(value)}" for name, value in ast.iter_fields(node) if value)
        return f"{type(node).__name__}({','.join(fields)})"
    if isinstance(node, list):
        return f"[{','.join(_canonical(item) for item in node if not _is_docstring(item))}]"
    return str(node)


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def _statements(source: bytes) -> list[ast.stmt]:
    """Those at the top of a module, without the messages that they raise."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
            node.exc.args, node.exc.keywords = [], []
    return [statement for statement in tree.body if not _is_docstring(statement)]


def _module_of(file: Path) -> str:
    return file.parent.name if file.stem == "__init__" else file.stem


def _names_in(code: ast.AST, module: str) -> set[str]:
    """What some code in this module may refer to, each as ``module.name``."""
    names = set()
    for node in ast.walk(code):
        match node:
            case ast.Name(name):
                names.add(f"{module}.{name}")
            case ast.Attribute(ast.Name(other), name):
                names.add(f"{other}.{name}")
            case ast.ImportFrom(str(other), aliases):
                names |= {f"{other.rpartition('.')[2]}.{alias.name}" for alias in aliases}
    return names


def _used(whole: Sources, shared: Sources) -> list[ast.stmt]:
    """The definitions in the shared files that the whole ones use, or that those use in turn."""
    waiting: set[str] = set()
    definitions: dict[str, list[tuple[str, ast.stmt]]] = defaultdict(list)
    for file, source in whole.items():
        waiting |= _names_in(ast.parse(source), _module_of(file))
    for file, source in shared.items():
        module = _module_of(file)
        waiting |= {f"{module}.{name}" for name in ("on import", *OF_AN_OBSERVABLE)}
        for statement in _statements(source):
            match statement:
                case ast.ImportFrom(other, aliases, level):
                    for alias in aliases:
                        alone = ast.ImportFrom(other, [alias], level)
                        definitions[f"{module}.{alias.asname or alias.name}"].append(
                            (module, alone)
                        )
                case (
                    ast.FunctionDef(name)
                    | ast.ClassDef(name)
                    | ast.Assign([ast.Name(name)])
                    | ast.AnnAssign(ast.Name(name))
                    | ast.Import([ast.alias(_, str(name)) | ast.alias(name)])
                ):
                    definitions[f"{module}.{name}"].append((module, statement))
                case ast.Assign([ast.Tuple(targets)]):
                    for name in map(ast.unparse, targets):
                        definitions[f"{module}.{name}"].append((module, statement))
                case ast.If(ast.Name("TYPE_CHECKING")):
                    pass
                case _:
                    definitions[f"{module}.on import"].append((module, statement))
    used = []
    while waiting:
        for module, definition in definitions.pop(waiting.pop(), []):
            used.append(definition)
            waiting |= _names_in(definition, module)
    return used


def _files(patterns: Iterable[str]) -> set[Path]:
    return {file for pattern in patterns for file in PACKAGE.glob(f"{pattern}.py")}


def _sources(files: set[Path]) -> Sources:
    return {file: file.read_bytes() for file in sorted(files) if file.exists()}  # no dead links


@cache
def code_of(
    patterns: tuple[str, ...], without: tuple[str, ...] = (), shared: tuple[str, ...] = ()
) -> str:
    """The fingerprint of some of the package's files, as 16 hexadecimal digits.

    It is taken once in a process, because an edit made later does not reach the loaded modules.
    Parsing would add a sixth of a second to every job, so the answer is kept beside the bytecode.

    Args:
        patterns: The files, from the package's top and without ``.py``, such as ``"plots/*"``.
        without: Those of them to leave out.
        shared: Files of which only those definitions count that the others use.
    """
    whole, partial = _sources(_files(patterns) - _files(without)), _sources(_files(shared))
    asked = _digest([repr(whole), repr(partial), Path(__file__).read_text("utf-8")])
    kept = PACKAGE / "__pycache__" / f"fingerprint-{asked}"
    with suppress(OSError):
        return kept.read_text()
    code = [statement for source in whole.values() for statement in _statements(source)]
    used = sorted(map(_canonical, _used(whole, partial))) if partial else []
    fingerprint = _digest([*map(_canonical, code), *used])
    with suppress(RbcError):  # the install may be read-only
        write_whole(kept, fingerprint)
    return fingerprint


def sampling_code(method: str = "fsbd", scheme: str = "fast") -> str:
    """The fingerprint of the code that decides what a run of this method and scheme samples."""
    unused = []
    if scheme == "fast":
        unused.append("samplers/published")
        if method == "fsbd":
            unused.append("samplers/fmc")
    return code_of(SAMPLING, tuple(unused), SHARED)


def file_code(source: bytes, without: tuple[str, ...] = ()) -> str:
    """The fingerprint of a user's Python file, which is parsed and not run.

    Args:
        source: The file's content.
        without: Functions and dictionaries to leave out, if the rest of the file does not use them.
    """
    statements = [one for one in ast.parse(source).body if not _is_docstring(one)]
    starts = tuple(start for name in without for start in (f"def {name}(", f"{name} = {{"))
    rest = [one for one in statements if not ast.unparse(one).startswith(starts)]
    used = {node.id for one in rest for node in ast.walk(one) if isinstance(node, ast.Name)}
    return _digest(map(_canonical, statements if used & {*without} else rest))
