"""What in a module's syntax tree cannot change a number: messages, checks, limits, annotations.

The lenient fingerprint of ``fingerprint.py`` leaves these out. Whatever is in doubt stays in.
"""

import ast
from functools import cache
from typing import Any

# What is known to be harmless. Any other name makes its statement count.
REFUSALS = {"BlownUpError", "InputError", "SettingError", "RbcError", "ValueError"}
LIMITS = {"ge", "gt", "le", "lt", "min_length", "max_length", "allow_inf_nan", "description"}
PLAIN_DECORATORS = {"cache", "cached_property", "classmethod", "dataclass", "lru_cache", "property"}
PLAIN_DECORATORS |= {"model_validator"}
WAYS_OUT = ast.Break | ast.Continue | ast.Return | ast.Yield | ast.YieldFrom
COMPILERS = {"entry", "inline", "kernel"}
CHANGE_NOTHING = {"abs", "all", "any", "enumerate", "float", "getattr", "isinstance", "len"}
CHANGE_NOTHING |= {"max", "min", "diff", "isfinite", "norm", "items", "join", "print", "warn"}
CHANGE_NOTHING |= {"at_odds_with", "graph", "how_to_clear", "timed_keys", "wraps"}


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
    read |= {name for one in _nodes(function, ast.AugAssign) for name in names_in(one)}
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


def make_lenient(tree: ast.Module) -> None:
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


def catches_refusals(statement: ast.stmt) -> bool:
    """Whether this may go on after a refusal, so that a check would select a branch."""
    calls = (call for call in _nodes(statement, ast.Call) if _called(call) == "suppress")
    caught = [kind for call in calls for kind in call.args]
    caught += [handler.type for handler in _nodes(statement, ast.ExceptHandler)]
    return bool({*map(_called, caught)} - {"OSError", "RuntimeError"})


@cache
def acts_on_import(statement: Any) -> bool:
    """Whether a statement at the top of a module may do more than to give names their meaning."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return bool({*map(_called, statement.decorator_list)} - PLAIN_DECORATORS - COMPILERS)
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        return any(map(_is_written, _nodes(statement, ast.Attribute | ast.Subscript)))
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return statement.names[0].name == "*"
    return not _is_for_types(statement)


@cache
def names_in(statement: ast.stmt) -> set[str]:
    return {node.id for node in _nodes(statement, ast.Name)}
