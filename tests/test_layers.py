"""Imports point one way, and the core needs no framework."""

import ast
from functools import cache
from pathlib import Path

import networkx as nx
import pytest

import ryu_vswitch

PACKAGE = Path(ryu_vswitch.__file__).parent
CORE = ["__init__", "errors", "children", "network", "reduction", "star", "intents"]
LAYERS = [
    *CORE,
    "local",
    "topology",
    "dataplane",
    "openflow",
    "ovsdb",
    "control",
    "apps",
    "api",
    "client",
    "lab",
    "app",
    "cli",
    "__main__",
]
FRAMEWORKS = {"ryu", "os_ken", "eventlet", "falcon", "mininet", "prometheus_client"}


@cache
def imports(file):
    return list(walk_imports(file))


def walk_imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def faults(layer, imported):
    if imported[0] in FRAMEWORKS:
        return layer in CORE
    is_ours = imported[0] == "ryu_vswitch" and imported[1:2] and imported[1] in LAYERS
    return bool(is_ours) and LAYERS.index(imported[1]) > LAYERS.index(layer)


def test_every_import_points_up():
    wrong = []
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert layer in LAYERS
        wrong += [f"{file}: {'.'.join(name)}" for name in imports(file) if faults(layer, name)]
    assert wrong == []


@pytest.mark.parametrize("imported", ["eventlet.green", "ryu_vswitch.dataplane.entries"])
def test_the_check_can_fail(imported):
    assert faults("intents", imported.split("."))


def import_circles(files):
    """The groups of modules that import one another, wherever in a file the import stands."""
    graph = nx.DiGraph()
    for module, file in files.items():
        for parts in imports(file):
            prefixes = (".".join(parts[:length]) for length in range(len(parts), 0, -1))
            if imported := next((name for name in prefixes if name in files), None):
                graph.add_edge(module, imported)
    return [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_no_modules_import_each_other_in_a_circle():
    names = {
        file: file.relative_to(PACKAGE.parent).with_suffix("") for file in PACKAGE.rglob("*.py")
    }
    files = {".".join(name.parts).removesuffix(".__init__"): file for file, name in names.items()}
    assert import_circles(files) == []


def test_a_circle_through_a_function_and_an_annotation_is_found(tmp_path):
    sources = {
        "p.a": "from p import b",
        "p.b": "def late():\n    import p.c",
        "p.c": "if TYPE_CHECKING:\n    from p.a import Name",
        "p.d": "import p.a",
    }
    for module, source in sources.items():
        (tmp_path / module).write_text(source)
    assert import_circles({name: tmp_path / name for name in sources}) == [{"p.a", "p.b", "p.c"}]


def test_the_engine_imports_nothing_that_waits_or_tells_the_time():
    forbidden = {"eventlet", "time", "socket", "os", "subprocess", "threading", "sqlite3"}
    packages = [PACKAGE / "control" / "engine", PACKAGE / "dataplane", PACKAGE / "topology"]
    files = [file for package in packages for file in package.glob("*.py")]
    assert len(files) > 30
    assert [(file, name) for file in files for name in imports(file) if name[0] in forbidden] == []
