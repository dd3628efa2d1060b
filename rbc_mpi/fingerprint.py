"""Fingerprints of this package's source, so that results can follow the code that made them.

A fingerprint is a hash of syntax trees. Comments, docstrings and layout do not enter it, and it is
the same under every version of Python. It covers a few modules and all that they import from this
package, so a module that a user adds is covered as soon as it is used.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import RbcError
from .files import write_whole

PACKAGE = Path(__file__).parent

SAMPLING: tuple[str, ...] = ("ensemble.worker", "ensemble.stopping", "planning.plan")
# Of an observable's file only these count, with all that they use. The rest interprets the sums.
SAMPLING += tuple(
    f"observables.*:{name}" for name in ("Settings", "METHODS", "STORED", "blank", "accumulators")
)
# The samplers import these too, but they only read settings, write files, or interpret and show
# the sums.
NOT_SAMPLING = ("config", "ensemble.run", "errors", "files", "fingerprint", "notebooks")
# Files here serve several purposes, such as sampling and tables, or tables and drawing. So only the
# definitions that are imported from them count, and not their whole files.
BY_DEFINITION = (
    "theory.",
    "observables.",
    "paper.",
    "study.tension",
    "study.sweeps",
    "study.fits",
    "cells.by_condition",
)


def _source_file(module: str) -> Path | None:
    """The file of a module that is named from the package's top, as in 'model.case'."""
    stem = PACKAGE.joinpath(*module.split("."))
    files = (stem.with_suffix(".py"), stem / "__init__.py") if module else ()
    return next((file for file in files if file.is_file()), None)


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


@cache
def _statements(file: Path) -> list[ast.stmt]:
    tree = ast.parse(file.read_bytes(), str(file))
    return [statement for statement in tree.body if not _is_docstring(statement)]


def _imports(statement: ast.stmt, file: Path) -> Iterator[tuple[str, str | None]]:
    """Each (module, name) that a statement takes from this package. None is the whole module."""
    top = f"{PACKAGE.name}."
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            ours = (alias.name for alias in node.names if alias.name.startswith(top))
            yield from ((name.removeprefix(top), None) for name in ours)
        elif isinstance(node, ast.ImportFrom):
            above = file.relative_to(PACKAGE.parent).parts[: -node.level]
            module = ".".join(filter(None, [*above, node.module]))
            for alias in node.names if f"{module}.".startswith(top) else ():
                if _source_file(inner := f"{module}.{alias.name}".removeprefix(top)):
                    yield inner, None
                else:
                    yield module.removeprefix(top), None if alias.name == "*" else alias.name


def _defines(statement: ast.stmt, name: str) -> bool:
    """Whether a statement at the top of a module gives this name its meaning."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return statement.name == name
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return any((alias.asname or alias.name) == name for alias in statement.names)
    return name in _names_in(statement)


def _names_in(statement: ast.stmt) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


def _roots(modules: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    for module, _, name in (one.partition(":") for one in modules):
        folder = module.removesuffix(".*")
        files = PACKAGE.joinpath(*folder.split(".")).glob("[!_.]*.py") if folder != module else ()
        for found in [f"{folder}.{file.stem}" for file in files] or [module]:
            yield found, name or None


def _follow_imports(modules: Iterable[str], without: Iterable[str]) -> str:
    left_out = tuple(f"{module}." for module in without)
    waiting = list(_roots(modules))
    found: set[tuple[str, int, str]] = set()
    seen = set()
    while waiting:
        module, name = waiting.pop()
        name = name if module.startswith(BY_DEFINITION) else None
        if (module, name) in seen or f"{module}.".startswith(left_out):
            continue
        seen.add((module, name))
        if (file := _source_file(module)) is None:
            continue
        for index, statement in enumerate(_statements(file)):
            if name and not _defines(statement, name):
                continue
            if name and isinstance(statement, ast.ImportFrom):  # its other names do not count
                wanted = [one for one in statement.names if (one.asname or one.name) == name]
                statement = ast.ImportFrom(statement.module, wanted, statement.level)
            text = _canonical(statement)
            found.add((module, index, text))
            waiting += _imports(statement, file) if "Import" in text else []
            waiting += [(module, used) for used in _names_in(statement)] if name else []
    whole = "\n".join(f"{module}:{text}" for module, _, text in sorted(found))
    return hashlib.sha256(whole.encode()).hexdigest()[:16]


@cache
def code_behind(modules: tuple[str, ...], without: tuple[str, ...] = ()) -> str:
    """The fingerprint of some modules and of what they import, as 16 hexadecimal digits.

    It is taken once in a process, because an edit made later does not reach the loaded modules.
    Parsing would add a sixth of a second to every job, so the answer is kept beside the bytecode.

    Args:
        modules: Names from the package's top, such as ``"planning.plan"``. ``"observables.*"``
            is every module of a folder, for parts that no import statement names. A suffix such as
            ``":draw"`` takes one definition.
        without: Modules and subpackages to leave out, wherever they are imported.
    """
    asked = hashlib.sha256(repr((modules, without)).encode())
    for file in sorted(filter(Path.exists, PACKAGE.rglob("*.py"))):  # editors leave dead links
        asked.update(file.read_bytes())
    kept = PACKAGE / "__pycache__" / f"fingerprint-{asked.hexdigest()[:16]}"
    with suppress(OSError):
        return kept.read_text()
    code = _follow_imports(modules, without)
    with suppress(RbcError):  # the install may be read-only
        write_whole(kept, code)
    return code


def sampling_code() -> str:
    """The fingerprint of the code that decides what a run samples."""
    return code_behind(SAMPLING, NOT_SAMPLING)
