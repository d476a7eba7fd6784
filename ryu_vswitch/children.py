"""How the controller starts one of its own modules as a child process."""

from __future__ import annotations

import os
import sys
from typing import Any

# `python -m` would import a stray queue.py or random.py from the working folder.
_RUN_MODULE = (
    "import sys; sys.path[:] = filter(None, sys.path); import runpy;"
    "runpy.run_module(sys.argv.pop(1), run_name='__main__', alter_sys=True)"
)


def child_options(module: str, *arguments: str, **default_variables: str) -> dict[str, Any]:
    """For `Popen`. The child finds the same packages as this process."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return {
        "args": [sys.executable, "-c", _RUN_MODULE, module, *arguments],
        "env": {**default_variables, **os.environ, "PYTHONPATH": path},
        # Ctrl-C is for the controller, whose end closes the child's input.
        "start_new_session": True,
    }
