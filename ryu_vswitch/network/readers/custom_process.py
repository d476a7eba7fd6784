"""The process that runs a custom topology file. It reads a request and writes an answer, as JSON.

Mininet is loaded only here, never in the process that asked.
"""

from __future__ import annotations

import ast
import functools
import importlib
import inspect
import json
import numbers
import os
import signal
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import check_size
from ryu_vswitch.network.mininet_package import load_mininet
from ryu_vswitch.network.readers import python2
from ryu_vswitch.network.readers.custom_outline import Outline, outline
from ryu_vswitch.network.values import plain, shown

_BESIDE = "start `ryu-vswitch run`, and the script beside it with a RemoteController"
_OWN_MININET = f"this script builds and starts its own Mininet, so it is not run here; {_BESIDE}"
_MODULE_NAME = "custom_topology"


class _StartsNetwork(BaseException):
    """Not an Exception, so that the file's own `except Exception` lets it through."""


def main() -> NoReturn:
    request = json.load(sys.stdin)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, request["seconds"])
    with open(os.dup(1), "w") as answers:
        # What the file prints would spoil the answer.
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        path = os.path.abspath(request["path"])
        try:
            answer = _read(path, request["text"], request["topo"])
        except BaseException as error:
            answer = {"error": _explain(error, path)}
        json.dump(answer, answers)
    os._exit(0)  # Without waiting for any thread that the file started.


def _read(path: str, text: str, topo: str) -> dict[str, Any]:
    try:
        tree, is_python2 = ast.parse(text, path), False
    except SyntaxError:
        tree, is_python2 = python2.parse(text, path), True
    found = outline(tree)
    _refuse_scripts(found)
    _load_disarmed_mininet()
    lines = _Lines(path)
    sys.argv = [path]
    sys.path.insert(0, os.path.dirname(path))
    try:
        built = _build(_run(tree, path, is_python2), topo)
    except Exception as error:
        if is_python2 or not python2.is_likely_cause(error):
            raise
        is_python2 = True
        built = _build(_run(python2.parse(text, path), path, is_python2), topo)
    notes = ["the file was run as Python 2"] if is_python2 else []
    if found.mentions_mininet:
        notes.append(
            "only the file's Topo was read, and its own Mininet was not started; "
            f"to use that one, {_BESIDE}"
        )
    nodes = [
        (lines.of(options), name, "switch" if built.isSwitch(name) else "host", _plain(options))
        for name in built.nodes()
        for options in [built.nodeInfo(name)]
    ]
    links = [
        (lines.of(options), first, second, _plain(options))
        for first, second, options in built.links(sort=True, withInfo=True)
    ]
    if not nodes:
        raise BadInput("its Topo has no nodes; Mininet calls only `__init__` and `build`")
    return {"nodes": nodes, "links": links, "notes": notes}


def _refuse_scripts(found: Outline) -> None:
    if found.starts_mininet or (found.mentions_mininet and not found.defines_topology):
        raise BadInput(_OWN_MININET)
    if not found.defines_topology:
        raise BadInput(
            "there is neither `topos = {...}` nor a Topo class, so it is not run; "
            f"if it starts a network of its own, {_BESIDE}"
        )


def _load_disarmed_mininet() -> None:
    """Load Mininet, so changed that a start which the outline missed makes no node or link."""
    if not load_mininet():
        raise BadInput(
            "reading it needs Mininet's Python package: "
            "sudo apt-get install mininet, or pip install mininet"
        )

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise _StartsNetwork

    def ignore(*_: Any, **__: Any) -> None:
        pass

    _mininet("net").Mininet.__init__ = refuse
    _mininet("node").Node.__init__ = refuse
    # Custom files may make controllers for `mn` to use. They are no part of the topology.
    _mininet("node").Controller.__init__ = _mininet("node").RemoteController.__init__ = ignore
    # This is `mn -c`, which would end the user's running network.
    _mininet("clean").cleanup = _mininet("clean").Cleanup.cleanup = ignore
    # The file may import what the system's Python has beside Mininet.
    sys.path.append(os.path.dirname(os.path.dirname(_mininet("node").__file__)))


def _mininet(module: str) -> Any:
    return importlib.import_module(f"mininet.{module}")


class _Lines:
    """Notes which line of the file adds each node and link, and stops a Topo past the limits."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._places: dict[int, str] = {}
        topo = _mininet("topo").Topo
        add_node, add_link = topo.addNode, topo.addLink

        def addNode(graph: Any, name: Any, **options: Any) -> Any:
            if not isinstance(name, str):
                raise BadInput(f"a node's name must be text, not {shown(name)}")
            added = add_node(graph, name, **options)
            self._record(graph.nodeInfo(name))
            check_size(len(graph.g), 0)
            return added

        def addLink(graph: Any, node1: Any, node2: Any, *ports: Any, **options: Any) -> Any:
            for name in (node1, node2):
                if name not in graph.g.node:
                    raise BadInput(f"there is no node {shown(name)}")
            key = add_link(graph, node1, node2, *ports, **options)
            self._record(graph.linkInfo(node1, node2, key))
            graph._links_added = getattr(graph, "_links_added", 0) + 1
            check_size(0, graph._links_added)
            return key

        topo.addNode, topo.addLink = addNode, addLink

    def of(self, options: object) -> str:
        return self._places.get(id(options), "its Topo")

    def _record(self, options: object) -> None:
        for frame, line in traceback.walk_stack(inspect.currentframe()):
            if frame.f_code.co_filename == self._path:
                self._places[id(options)] = f"line {line}"
                return


def _run(tree: ast.Module, path: str, is_python2: bool) -> dict[str, Any]:
    module = sys.modules[_MODULE_NAME] = types.ModuleType(_MODULE_NAME)
    vars(module).update(python2.BUILTINS if is_python2 else {}, __file__=path)
    exec(compile(tree, path, "exec", dont_inherit=True), vars(module))
    return vars(module)


def _build(names: Mapping[str, Any], topo: str) -> Any:
    base = _mininet("topo").Topo
    name, arguments, keywords = _mininet("util").splitArgs(topo)
    classes = {
        key: value
        for key, value in names.items()
        if isinstance(value, type) and issubclass(value, base) and value.__module__ == _MODULE_NAME
    }
    topos = names.get("topos") or {}
    if not isinstance(topos, Mapping):
        raise BadInput(f"`topos` must be a dictionary, not {shown(topos)}")
    # A class that others extend is only their common part.
    parents = {parent for each in classes.values() for parent in each.__mro__[1:]}
    offered = topos or {key: each for key, each in classes.items() if each not in parents}
    if not offered:
        raise BadInput("it defines no entry of `topos` and no Topo class")
    choices = ", ".join(map(str, offered))
    if not name and len(offered) > 1:
        raise BadInput(f"it has several topologies; add :NAME to the file's name, one of {choices}")
    name = name or next(iter(offered))
    maker = {**classes, **topos}.get(name)
    if maker is None:
        raise BadInput(f"it has no topology {shown(name)}, only {choices}")
    if callable(maker):
        _check_arguments(name, maker, arguments, keywords)
    built = maker(*arguments, **keywords) if callable(maker) else maker
    if not isinstance(built, base):
        raise BadInput(f"{shown(name)} gives {shown(built)}, which is not a Topo")
    if not hasattr(built, "g"):
        raise BadInput(f"the `__init__` of {shown(name)} does not call `Topo.__init__`")
    return built


def _check_arguments(
    name: str, maker: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]
) -> None:
    if getattr(maker, "__init__", None) is _mininet("topo").Topo.__init__:
        # That passes its arguments on to `build`.
        maker = types.MethodType(maker.build, maker)  # type: ignore[attr-defined]
    signature = inspect.signature(maker)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise BadInput(
            f"{name}{signature}: {error}; arguments are given as FILE.py:{name},VALUE,KEY=VALUE"
        ) from None


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as JSON. A class is given by its name."""
    simple = {}
    # `cls=partial(TCLink, bw=10)` is another way to give options.
    preset = getattr(options.get("cls"), "keywords", {})
    for key, value in {**preset, **options}.items():
        value = value.func if isinstance(value, functools.partial) else value
        if isinstance(value, numbers.Real) and plain(value) is None:
            value = str(value)  # Not finite: let the reader refuse it.
        simple[key] = getattr(value, "__name__", None) or plain(value)
    return simple


def _explain(error: BaseException, path: str) -> str:
    if isinstance(error, _StartsNetwork):
        return f"this script starts a Mininet or a node of its own, so it was stopped; {_BESIDE}"
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_filename == path
    ]
    if isinstance(error, SyntaxError) and not lines:
        lines, cause = [error.lineno or 1], f"not valid Python: {error.msg}"
    elif isinstance(error, BadInput):
        cause = str(error)
    elif isinstance(error, SystemExit):
        cause = f"it exits ({error.code}); a custom file gets no command line of its own"
    else:
        cause = f"{type(error).__name__}: {error}"
    cause = "".join(char if char.isprintable() else " " for char in cause[:500])
    return f"line {lines[-1]}: {cause}" if lines else cause
