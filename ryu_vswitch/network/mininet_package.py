"""Find the Python package of Mininet, which a virtual environment seldom has itself."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import shutil
import subprocess
import sys
import types
from pathlib import Path
from typing import Optional

_APT_MININET = Path("/usr/lib/python3/dist-packages/mininet/__init__.py")
_ASK_FOR_MININET = "import importlib.util as u; print(u.find_spec('mininet').origin)"


def find_mininet() -> Optional[Path]:
    """Mininet's `__init__.py`: this environment's, else apt's, else the one that `mn` uses."""
    spec = importlib.util.find_spec("mininet")
    # A checkout of Mininet in the working folder is found too, but is not the package.
    if spec and spec.origin and spec.submodule_search_locations:
        return Path(spec.origin)
    if _APT_MININET.exists():
        return _APT_MININET
    with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
        with open(shutil.which("mn") or "", "rb") as script:
            first_line = script.readline(256).decode()
        if first_line.startswith("#!") and "python" in first_line:
            command = [*first_line[2:].split(), "-c", _ASK_FOR_MININET]
            answer = subprocess.run(command, capture_output=True, text=True, check=True, cwd="/")
            return Path(answer.stdout.strip())
    return None


def load_mininet() -> bool:
    """Make `import mininet` work in this process. False if Mininet is not installed."""
    if "mininet.node" in sys.modules:
        return True
    # Only this package: the rest of the system's would shadow the environment's own.
    path = find_mininet()
    spec = importlib.util.spec_from_file_location("mininet", path) if path else None
    if not spec or not spec.loader:
        return False
    if not getattr(sys.modules.get("mininet"), "__file__", None):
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
    return True


def _version_numbers(text: str) -> list[int]:
    return [int(part) for part in text.split(".")]
