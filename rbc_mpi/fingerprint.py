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
from typing import Any

from .errors import RbcError
from .files import write_whole

PACKAGE = Path(__file__).parent

SAMPLING: tuple[str, ...] = ("ensemble.worker", "ensemble.stopping", "planning.plan:make_plan")
# Of an observable's file only these count, with all that they use. The rest interprets the sums.
SAMPLING += tuple(
    f"observables.*:{name}" for name in ("METHODS", "STORED", "blank", "accumulators")
)
# The samplers import these too, but they only read settings, write files, or interpret and show
# the sums.
NOT_SAMPLING = ("config", "ensemble.run", "errors", "files", "fingerprint", "notebooks")
# The driver imports all four of these, and a case uses those that its method and scheme name.
DRIVER, SAMPLERS = "ensemble.sampler", ("fsbd", "fsbd_paper", "fmc", "fmc_paper")
# Files here serve several purposes, such as sampling and tables, or tables and drawing. So only the
# definitions that are imported from them count, and not their whole files.
MODEL = ("model.", "planning.")
BY_DEFINITION = (
    *MODEL,
    "theory.",
    "observables.",
    "paper.",
    "study.tension",
    "study.sweeps",
    "study.fits",
    "cells.by_condition",
)

# What the lenient fingerprint knows to be harmless. Any other name makes its statement count.
REFUSALS = {"InputError", "SettingError", "RbcError", "ValueError"}
LIMITS = {"ge", "gt", "le", "lt", "min_length", "max_length", "allow_inf_nan", "description"}
PLAIN_DECORATORS = {"cache", "cached_property", "classmethod", "dataclass", "lru_cache", "property"}
PLAIN_DECORATORS |= {"model_validator"}
WAYS_OUT = ast.Break | ast.Continue | ast.Return | ast.Yield | ast.YieldFrom
COMPILERS = {"entry", "inline", "kernel"}
CHANGE_NOTHING = {"abs", "all", "any", "enumerate", "float", "getattr", "isinstance", "len"}
CHANGE_NOTHING |= {"max", "min", "diff", "isfinite", "norm", "items", "join", "print", "warn"}
CHANGE_NOTHING |= {"at_odds_with", "graph", "how_to_clear", "timed_keys", "wraps"}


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


def _nodes(tree: ast.AST, kind: Any) -> list[Any]:
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def _called(node: Any) -> str:
    """The last name in a call, a decorator or an exception, as 'norm' in np.linalg.norm(x)."""
    node = getattr(node, "func", node)
    return getattr(node, "attr", getattr(node, "id", ""))


def _is_for_types(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and _called(statement.test) == "TYPE_CHECKING"
    )


def _is_written(node: ast.AST) -> bool:
    return isinstance(getattr(node, "ctx", None), ast.Store)


def _is_idle(statement: ast.stmt, function: ast.AST) -> bool:
    """Whether a statement changes nothing but local names that the rest of its function ignores."""
    idle = ast.Assert | ast.Assign | ast.Expr | ast.For | ast.If | ast.Pass
    inside = set(ast.walk(statement))
    if any(
        (isinstance(node, ast.stmt | WAYS_OUT) and not isinstance(node, idle))
        or (isinstance(node, ast.Call) and _called(node) not in CHANGE_NOTHING)
        or (isinstance(node, ast.keyword) and node.arg in ("out", "key"))
        or (isinstance(node, ast.Attribute | ast.Subscript) and _is_written(node))
        for node in inside
    ):
        return False
    read = {n.id for n in _nodes(function, ast.Name) if n not in inside and not _is_written(n)}
    read |= {name for one in _nodes(function, ast.AugAssign) for name in _names_in(one)}
    return not read & {node.id for node in _nodes(statement, ast.Name) if _is_written(node)}


def _drop_checks(block: list[Any], function: ast.AST) -> None:
    """Remove from a block of a function all that leads only to a refusal or a warning."""
    if block and _called(getattr(block[-1], "exc", None)) in REFUSALS:
        while block and not _nodes(block[-1], WAYS_OUT):
            block.pop()
    for statement in block[::-1]:
        if isinstance(statement, ast.For | ast.If | ast.Try):
            _drop_checks(statement.orelse, function)
            _drop_checks(statement.body, function)
        if _is_idle(statement, function):
            block.remove(statement)


def _only_checks(method: Any) -> bool:
    """Whether a method is a validator that gives its section back as it is."""
    decorators = [*map(ast.unparse, getattr(method, "decorator_list", []))]
    if decorators != ["model_validator(mode='after')"]:
        return False
    trial: Any = ast.parse(ast.unparse(method)).body[0]
    outside = ast.parse("self")  # no other local name outlives the method
    _drop_checks(trial.body, outside)
    for node in _nodes(trial, ast.FunctionDef | ast.If):
        node.body = [one for one in node.body if ast.unparse(one) != "return self"]
    return all(_is_idle(one, outside) for one in trial.body)


def _make_lenient(tree: ast.Module) -> None:
    """Remove checks, messages, limits and the annotations of functions."""
    tree.body = [s for s in tree.body if not _is_for_types(s)]
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.Call) and _called(node) == "Field":
            node.keywords = [one for one in node.keywords if one.arg not in LIMITS]
        elif isinstance(node, ast.Try):  # a handler that raises only rewords a failure
            node.handlers = [
                one
                for one in node.handlers
                if _nodes(one, WAYS_OUT) or not isinstance(one.body[-1], ast.Raise)
            ]
        elif isinstance(node, ast.ClassDef):
            node.body = [member for member in node.body if not _only_checks(member)]
        elif isinstance(node, ast.FunctionDef):
            unusual = {*map(_called, node.decorator_list)} - PLAIN_DECORATORS
            if unusual <= COMPILERS:  # any other decorator might read the annotations
                node.returns = None
                for argument in _nodes(node.args, ast.arg):
                    argument.annotation = None
            if not unusual and not _nodes(node, ast.Global | ast.Nonlocal):
                for _ in range(2):  # a message's name is free once all of its uses have gone
                    _drop_checks(node.body, node)


def _catches_refusals(statement: ast.stmt) -> bool:
    """Whether this may go on after a refusal, so that a check would select a branch."""
    calls = (call for call in _nodes(statement, ast.Call) if _called(call) == "suppress")
    caught = [kind for call in calls for kind in call.args]
    caught += [handler.type for handler in _nodes(statement, ast.ExceptHandler)]
    return bool({*map(_called, caught)} - {"OSError", "RuntimeError"})


@cache
def _statements(file: Path, lenient: bool) -> list[ast.stmt]:
    tree = ast.parse(file.read_bytes(), str(file))
    if lenient:
        _make_lenient(tree)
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


@cache
def _acts_on_import(statement: Any) -> bool:
    """Whether a statement at the top of a module may do more than to give names their meaning."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return bool({*map(_called, statement.decorator_list)} - PLAIN_DECORATORS - COMPILERS)
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        return any(map(_is_written, _nodes(statement, ast.Attribute | ast.Subscript)))
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return statement.names[0].name == "*"
    return not _is_for_types(statement)


@cache
def _names_in(statement: ast.stmt) -> set[str]:
    return {node.id for node in _nodes(statement, ast.Name)}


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
            if name == "" and not _acts_on_import(statement):
                if isinstance(statement, ast.Import | ast.ImportFrom):
                    waiting += [(one, "") for one, _ in _text_and_imports(statement, file)[1]]
                continue
            if name and not _defines(statement, name):
                continue
            if name and isinstance(statement, ast.ImportFrom):  # its other names do not count
                wanted = [one for one in statement.names if (one.asname or one.name) == name]
                statement = ast.ImportFrom(statement.module, wanted, statement.level)
            text, imports = _text_and_imports(statement, file)
            if lenient and ("Try" in text or "suppress" in text) and _catches_refusals(statement):
                return _follow_imports(modules, without, lenient=False)
            found.add((module, index, text))
            for one in imports:
                on_request = module == DRIVER and one[0].removeprefix("samplers.") in SAMPLERS
                waiting.append((one[0], "") if on_request else one)
            waiting += [] if name is None else [(module, used) for used in _names_in(statement)]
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
    used = {name for one in rest for name in _names_in(one)}
    return _digest(map(_canonical, statements if used & {*without} else rest))
