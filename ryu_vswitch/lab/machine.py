"""What a lab needs from the machine it runs on."""

from __future__ import annotations

import importlib
import importlib.util
import os
import shutil
import sys
import types
from pathlib import Path
from typing import Optional

from ryu_vswitch.lab.errors import LabError

_PACKAGE_OF_TOOL = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ethtool": "ethtool",
    "ip": "iproute2",
    "tc": "iproute2",
    "ifconfig": "net-tools",
    "ping": "iputils-ping",
    "unshare": "util-linux",
}
_APT_MININET = Path("/usr/lib/python3/dist-packages/mininet/__init__.py")


def search_path() -> str:
    """PATH, with this Python's scripts and the system tools that an ordinary user's lacks."""
    folders = [os.environ.get("PATH", os.defpath), os.path.dirname(sys.executable)]
    return os.pathsep.join([*folders, "/usr/local/sbin", "/usr/sbin", "/sbin"])


def unavailable() -> Optional[str]:
    """Why no lab can run here and how to mend it, or None if one can."""
    if sys.platform != "linux":
        return "a lab needs Linux"
    path = search_path()
    missing = {
        package for tool, package in _PACKAGE_OF_TOOL.items() if not shutil.which(tool, path=path)
    }
    if not _APT_MININET.exists() and not importlib.util.find_spec("mininet"):
        missing.add("mininet")
    if missing:
        return f"a lab needs more packages: sudo apt-get install {' '.join(sorted(missing))}"
    if os.geteuid() != 0:
        return f"a lab needs root to make network namespaces: sudo {_command_line()}"
    return None


def import_mininet() -> None:
    """Make `import mininet` work, also in a virtual environment that cannot see apt's copy."""
    if "mininet.node" in sys.modules:
        return
    if not importlib.util.find_spec("mininet"):
        # Only this package: the rest of the system's would shadow the environment's own.
        spec = importlib.util.spec_from_file_location("mininet", _APT_MININET)
        if not _APT_MININET.exists() or not spec or not spec.loader:
            raise LabError("Mininet is not installed: sudo apt-get install mininet")
        sys.modules["mininet"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["mininet"])

    # Mininet 2.3.0 compares versions with distutils, which left Python in 3.12.
    stand_ins: dict[str, types.ModuleType] = {}
    if sys.version_info >= (3, 12) and "distutils" not in sys.modules:
        stand_ins = {name: types.ModuleType(name) for name in ("distutils", "distutils.version")}
        vars(stand_ins["distutils.version"])["StrictVersion"] = _version_numbers
    sys.modules.update(stand_ins)
    try:
        importlib.import_module("mininet.node")
    finally:
        for name in stand_ins:
            del sys.modules[name]


def _version_numbers(text: str) -> list[int]:
    return [int(part) for part in text.split(".")]


def _command_line() -> str:
    """This command with full paths, since sudo does not search a virtual environment."""
    program = Path(sys.argv[0])
    if program.name == "__main__.py":
        start = [sys.executable, "-m", program.parent.name]
    elif program.suffix == ".py":
        start = [sys.executable, str(program)]
    else:
        start = [str(program.absolute())]
    return " ".join([*start, *sys.argv[1:]])
