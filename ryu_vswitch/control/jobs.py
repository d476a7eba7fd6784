"""The worker process: it answers pickled calls on the socket that is its standard input."""

from __future__ import annotations

import contextlib
import ctypes
import os
import pickle
import signal
import socket
import sys
from typing import Optional

from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction import View, reduce
from ryu_vswitch.star import Star, quick_star

_PR_SET_PDEATHSIG = 1


def quick_views(network: Network) -> tuple[dict[str, View], Star]:
    """All three views, without a solver."""
    return {kind: reduce(network, kind) for kind in ("routing", "bandwidth")}, quick_star(network)


def _serve(niceness: int) -> None:
    os.nice(niceness)
    with contextlib.suppress(AttributeError):
        # So that no solver runs on after the controller is killed. Only Linux has it.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    connection = socket.socket(fileno=0)
    connection.setblocking(True)
    with contextlib.suppress(OSError, EOFError), connection.makefile("rb") as requests:
        while True:
            function, arguments = pickle.load(requests)
            answer: tuple[Optional[str], object]
            try:
                answer = None, function(*arguments)
            except Exception as error:
                answer = repr(error), None
            connection.sendall(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
