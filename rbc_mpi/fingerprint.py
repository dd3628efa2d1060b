"""Fingerprints of this package's source, so that results can follow the code that made them.

A fingerprint is a hash of syntax trees. Comments, docstrings and layout do not enter it, and it is
the same under every version of Python. It covers a few modules and all that they import from this
package, so a module that a user adds is covered as soon as it is used.

The fingerprint of the sampling code is *lenient*. It promises only that two versions with one
fingerprint take the same samples whenever both accept a case. So it leaves out messages and checks,
where their syntax shows that they do nothing else. Whatever is in doubt counts.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import RbcError
from .files import write_whole
from .harmless import acts_on_import, catches_refusals, make_lenient, names_in

PACKAGE = Path(__file__).parent

SAMPLING: tuple[str, ...] = ("ensemble.worker", "ensemble.stopping", "planning.plan:make_plan")
# Of an observable's file only these count, with all that they use. The rest interprets the sums.
SAMPLING += tuple(
    f"observables.*:{name}" for name in ("METHODS", "STORED", "blank", "accumulators")
)
# The samplers import these too, but they only read settings, write files, or interpret and show
# the sums.
NOT_SAMPLING = ("settings", "ensemble.run", "errors", "files", "fingerprint", "notebooks")
# The driver imports all four of these, and a case uses those that its method and scheme name.
DRIVER, SAMPLERS = "ensemble.sampler", ("fsbd", "fsbd_paper", "fmc", "fmc_paper")
# Files here serve several purposes, such as sampling and tables, or tables and drawing. So only the
# definitions that are imported from them count, and not their whole files.
MODEL = ("model.", "planning.")
FIGURES = ("paper.", "study.tension", "study.sweeps", "study.fits", "cells.by_condition")
BY_DEFINITION = (*MODEL, "theory.", "observables.", *FIGURES)


@cache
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
def _statements(file: Path, lenient: bool) -> list[ast.stmt]:
    tree = ast.parse(file.read_bytes(), str(file))
    if lenient:
        make_lenient(tree)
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
    return name in names_in(statement)


@cache
def _text_and_imports(statement: ast.stmt, file: Path) -> tuple[str, list[tuple[str, str | None]]]:
    text = _canonical(statement)
    return text, [*_imports(statement, file)] if "Import" in text else []


def _roots(modules: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    for module, _, name in (one.partition(":") for one in modules):
        folder = module.removesuffix(".*")
        files = PACKAGE.joinpath(*folder.split(".")).glob("[!_.]*.py") if folder != module else ()
        for found in [f"{folder}.{file.stem}" for file in files] or [module]:
            yield found, name or None


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def _follow_imports(modules: tuple[str, ...], without: tuple[str, ...], lenient: bool) -> str:
    """Hash what the modules reach. The name '' takes only what a module does as it is imported."""
    left_out = tuple(f"{module}." for module in without)
    waiting = list(_roots(modules))
    found: set[tuple[str, int, str]] = set()
    seen = set()
    while waiting:
        module, name = waiting.pop()
        name = name if name == "" or module.startswith(BY_DEFINITION) else None
        if (module, name) in seen or f"{module}.".startswith(left_out):
            continue
        seen.add((module, name))
        if (file := _source_file(module)) is None:
            continue
        waiting += [(module, "")] if name and (lenient or module.startswith(MODEL)) else []
        for index, statement in enumerate(_statements(file, lenient)):
            if name == "" and not acts_on_import(statement):
                if isinstance(statement, ast.Import | ast.ImportFrom):
                    waiting += [(one, "") for one, _ in _text_and_imports(statement, file)[1]]
                continue
            if name and not _defines(statement, name):
                continue
            if name and isinstance(statement, ast.ImportFrom):  # its other names do not count
                wanted = [one for one in statement.names if (one.asname or one.name) == name]
                statement = ast.ImportFrom(statement.module, wanted, statement.level)
            text, imports = _text_and_imports(statement, file)
            if lenient and ("Try" in text or "suppress" in text) and catches_refusals(statement):
                return _follow_imports(modules, without, lenient=False)
            found.add((module, index, text))
            for one in imports:
                on_request = module == DRIVER and one[0].removeprefix("samplers.") in SAMPLERS
                waiting.append((one[0], "") if on_request else one)
            waiting += [] if name is None else [(module, used) for used in names_in(statement)]
    return _digest(f"{module}:{text}" for module, _, text in sorted(found))


@cache
def _all_source() -> str:
    files = sorted(filter(Path.exists, PACKAGE.rglob("*.py")))  # editors leave dead links
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


@cache
def code_behind(
    modules: tuple[str, ...], without: tuple[str, ...] = (), lenient: bool = False
) -> str:
    """The fingerprint of some modules and of what they import, as 16 hexadecimal digits.

    It is taken once in a process, because an edit made later does not reach the loaded modules.
    Parsing would add a sixth of a second to every job, so the answer is kept beside the bytecode.

    Args:
        modules: Names from the package's top, such as ``"planning.plan"``. ``"observables.*"``
            is every module of a folder, for parts that no import statement names. A suffix such as
            ``":draw"`` takes one definition.
        without: Modules and subpackages to leave out, wherever they are imported.
        lenient: Leave out checks and messages too.
    """
    asked = _digest([repr((modules, without, lenient)), _all_source()])
    kept = PACKAGE / "__pycache__" / f"fingerprint-{asked}"
    with suppress(OSError):
        return kept.read_text()
    code = _follow_imports(modules, without, lenient)
    with suppress(RbcError):  # the install may be read-only
        write_whole(kept, code)
    return code


def sampling_code(method: str = "fsbd", scheme: str = "fast") -> str:
    """The fingerprint of the code that decides what a run of this method and scheme samples."""
    own = [f"samplers.{name}" for name in SAMPLERS if name in (method, f"{method}_{scheme}")]
    return code_behind((*SAMPLING, *own), NOT_SAMPLING, lenient=True)


def compiled_code() -> str:
    """The fingerprint of all that can enter any sampler's machine code, its checks included."""
    return code_behind((*SAMPLING, *(f"samplers.{name}" for name in SAMPLERS)), NOT_SAMPLING)


def file_code(source: bytes, without: tuple[str, ...] = ()) -> str:
    """The fingerprint of a user's Python file, which is parsed and not run.

    Args:
        source: The file's content.
        without: Functions and dictionaries to leave out, if the rest of the file does not use them.
    """
    statements = [one for one in ast.parse(source).body if not _is_docstring(one)]
    starts = tuple(start for name in without for start in (f"def {name}(", f"{name} = {{"))
    rest = [one for one in statements if not ast.unparse(one).startswith(starts)]
    used = {name for one in rest for name in names_in(one)}
    return _digest(map(_canonical, statements if used & {*without} else rest))
