"""The worker process: it answers pickled calls on the socket that is its standard input."""

from __future__ import annotations

import contextlib
import ctypes
import os
import pickle
import signal
import socket
import struct
import sys
from typing import Optional

from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction import View, reduce
from ryu_vswitch.star import Star, quick_star

LENGTH = struct.Struct("!Q")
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
    with contextlib.suppress(OSError), connection.makefile("rb") as requests:
        while header := requests.read(LENGTH.size):
            function, arguments = pickle.loads(requests.read(*LENGTH.unpack(header)))
            answer: tuple[Optional[str], object]
            try:
                answer = None, function(*arguments)
            except Exception as error:
                answer = repr(error), None
            data = pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)
            connection.sendall(LENGTH.pack(len(data)) + data)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
