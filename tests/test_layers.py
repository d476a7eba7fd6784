"""Imports point one way, and the core needs no framework."""

import ast
from pathlib import Path

import pytest

import ryu_vswitch

PACKAGE = Path(ryu_vswitch.__file__).parent
CORE = ["__init__", "errors", "network", "reduction", "star", "intents"]
LAYERS = [
    *CORE,
    "topology",
    "dataplane",
    "openflow",
    "control",
    "api",
    "client",
    "lab",
    "app",
    "cli",
    "__main__",
]
FRAMEWORKS = {"ryu", "os_ken", "eventlet", "falcon", "mininet", "prometheus_client"}


def imports(file):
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
