"""What a lab needs from the machine it runs on."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path
from typing import Optional

from ryu_vswitch.lab.errors import LabError
from ryu_vswitch.network.mininet_package import find_mininet, load_mininet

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
    if not find_mininet():
        missing.add("mininet")
    if missing:
        return f"a lab needs more packages: sudo apt-get install {' '.join(sorted(missing))}"
    if os.geteuid() != 0:
        return f"a lab needs root to make network namespaces: sudo {_command_line()}"
    return None


def import_mininet() -> None:
    """Make `import mininet` work, also in a virtual environment that cannot see apt's copy."""
    if not load_mininet():
        raise LabError("Mininet is not installed: sudo apt-get install mininet")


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
