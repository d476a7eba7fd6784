"""Enough of Python 2 to run the topology files of its time. `lib2to3` left Python in 3.13."""

from __future__ import annotations

import ast
import functools
import io
import itertools
import re
import tokenize
from collections.abc import Callable, Iterator
from typing import Any

_SIGNS = re.compile(
    r"'(?:xrange|long|unicode|basestring|reduce|iteritems|iterkeys|itervalues|has_key)'"
    r"|'float' object cannot be interpreted as an integer|indices must be integers"
    r"|format: an integer is required|format code '[dx]'|non-int of type 'float'"
    r"|'(?:range|map|filter|zip|dict_keys|dict_values|dict_items)'"
)
_METHODS = {
    "iteritems": "items",
    "iterkeys": "keys",
    "itervalues": "values",
    "has_key": "__contains__",
}
_Position = tuple[int, int]


def _divide(left: Any, right: Any) -> Any:
    return left // right if isinstance(left, int) and isinstance(right, int) else left / right


def _eager(function: Callable[..., Any]) -> Callable[..., list[Any]]:
    return lambda *arguments: list(function(*arguments))


# The names that a module from `parse` expects to find.
BUILTINS: dict[str, Any] = {
    "xrange": range,
    "long": int,
    "unicode": str,
    "basestring": str,
    "reduce": functools.reduce,
    "_python2_divide": _divide,
    "_python2_list": list,
    **{function.__name__: _eager(function) for function in (range, map, filter, zip)},
}


def is_likely_cause(error: Exception) -> bool:
    """Whether this is how code for Python 2 fails under Python 3."""
    is_kind = isinstance(error, (NameError, TypeError, AttributeError, ValueError))
    return is_kind and bool(_SIGNS.search(str(error)))


def parse(text: str, path: str) -> ast.Module:
    """Parse Python 2 as Python 3 that does the same, with its line numbers kept."""
    # A tab reached the next multiple of eight columns, and could be mixed with spaces.
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(8), text) + "\n"
    lines = text.split("\n")
    for (row, start), (_, end), new in sorted(_edits(text), reverse=True):
        lines[row - 1] = lines[row - 1][:start] + new + lines[row - 1][end:]
    tree = ast.parse("\n".join(lines), path)
    true_division = re.search(r"(?m)^from __future__ import .*\bdivision\b", text)
    modern: ast.Module = _Semantics(bool(true_division)).visit(tree)
    return ast.fix_missing_locations(modern)


def _edits(text: str) -> Iterator[tuple[_Position, _Position, str]]:
    """Replacements that mend `print x`, `except E, e` and `raise E, "why"`."""
    statement: list[tokenize.TokenInfo] = []
    commas: list[tokenize.TokenInfo] = []
    depth = 0
    try:
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type in (tokenize.COMMENT, tokenize.NL, tokenize.INDENT, tokenize.DEDENT):
                continue
            depth += (token.string in ("(", "[", "{")) - (token.string in (")", "]", "}"))
            if depth or not (token.type == tokenize.NEWLINE or token.string in (";", ":")):
                statement.append(token)
                commas += [token] if token.string == "," and not depth else []
                continue
            words = [each.string for each in statement[:2]]
            if words[:1] == ["print"] and not _is_call(statement):
                yield statement[0].start, statement[0].end, "print("
                if words[1:] == [">>"]:
                    yield statement[1].start, statement[1].end, ""
                yield statement[-1].end, statement[-1].end, ")"
            elif words[:1] == ["except"] and commas:
                yield commas[0].start, commas[0].end, " as "
            elif words[:1] == ["raise"] and commas:
                yield commas[0].start, commas[0].end, "("
                yield statement[-1].end, statement[-1].end, ")"
            statement, commas = [], []
    except (tokenize.TokenError, SyntaxError):
        return  # The parser will say what is wrong, and where.


def _is_call(statement: list[tokenize.TokenInfo]) -> bool:
    """Whether one pair of brackets holds all after the first word, unlike `print ("%s") % x`."""
    steps = ((token.string == "(") - (token.string == ")") for token in statement[1:-1])
    return len(statement) > 2 and all(itertools.accumulate(steps))


class _Semantics(ast.NodeTransformer):
    """Integers divide to integers, and a dictionary gives lists."""

    def __init__(self, true_division: bool) -> None:
        self._true_division = true_division

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if self._true_division or not isinstance(node.op, ast.Div):
            return node
        return ast.copy_location(_call("_python2_divide", node.left, node.right), node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if self._true_division or not isinstance(node.op, ast.Div):
            return node
        target, value = ast.unparse(node.target), ast.unparse(node.value)
        assignment = ast.parse(f"{target} = _python2_divide({target}, {value})").body[0]
        return ast.increment_lineno(assignment, node.lineno - 1)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            if node.func.attr in ("keys", "values", "items") and not node.args:
                return ast.copy_location(_call("_python2_list", node), node)
            node.func.attr = _METHODS.get(node.func.attr, node.func.attr)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
