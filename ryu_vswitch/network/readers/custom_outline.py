"""What a Python file would do if it were run as a custom topology, judged without running it."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import NamedTuple

_NETWORK_MAKERS = frozenset(
    {"Mininet", "MininetWithControlNet", "MininetCluster", "TreeNet", "Containernet"}
)
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


class Outline(NamedTuple):
    defines_topology: bool
    # It makes a Mininet somewhere, perhaps only under `if __name__ == "__main__"`.
    mentions_mininet: bool
    # It makes one as soon as it is loaded.
    starts_mininet: bool


def outline(tree: ast.Module) -> Outline:
    nodes = list(ast.walk(tree))
    makers = set(_NETWORK_MAKERS)
    makers |= {
        n.asname for n in nodes if isinstance(n, ast.alias) and n.name in makers and n.asname
    }
    makers |= {
        n.name for n in nodes if isinstance(n, ast.ClassDef) and makers & set(map(_name, n.bases))
    }
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    called, waiting = set(), list(tree.body)
    while waiting:
        for name in _calls(waiting.pop()):
            if name in functions and name not in called:
                waiting += functions[name].body
            called.add(name)
    return Outline(
        any(map(_is_topology, nodes)),
        any(isinstance(node, ast.Call) and _name(node.func) in makers for node in nodes),
        bool(called & makers),
    )


def _name(node: ast.AST) -> str:
    """The last part of `Mininet` or `mininet.net.Mininet`."""
    return str(getattr(node, "id", None) or getattr(node, "attr", ""))


def _is_topology(node: ast.AST) -> bool:
    if isinstance(node, ast.ClassDef):
        if any("topo" in _name(base).casefold() for base in node.bases):
            return True
        # Its base may be the user's own Topo, from another file.
        return bool(node.bases) and "build" in (getattr(part, "name", "") for part in node.body)
    if isinstance(node, ast.alias):
        return (node.asname or node.name) == "topos"
    return isinstance(node, ast.Name) and node.id == "topos"


def _calls(statement: ast.AST) -> Iterator[str]:
    """The names that a statement calls when it runs in a file that is not the main program."""
    waiting = [statement]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.If) and _is_main_guard(node.test):
            waiting += node.orelse
        elif not isinstance(node, _FUNCTIONS):
            if isinstance(node, ast.Call):
                yield _name(node.func)
            waiting += ast.iter_child_nodes(node)


def _is_main_guard(test: ast.expr) -> bool:
    return ast.unparse(test) in ("__name__ == '__main__'", "'__main__' == __name__")
