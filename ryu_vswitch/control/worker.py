"""A child process for graph and solver work, which would otherwise stall the event loop."""

from __future__ import annotations

import pickle
import socket
import time
from collections.abc import Callable
from typing import Any, Optional, TypeVar, Union

from eventlet.green import subprocess
from eventlet.greenio import GreenSocket
from eventlet.semaphore import Semaphore

from ryu_vswitch.children import child_options
from ryu_vswitch.control.signals import Turns
from ryu_vswitch.errors import NotReady

Result = TypeVar("Result")

_POLL_SECONDS = 0.25


class Worker:
    """Runs one call at a time. The process starts on first use, and again after a failure."""

    def __init__(self, niceness: int = 0) -> None:
        self._niceness = niceness
        self._process: Optional[Any] = None
        self._socket: Any = None
        self._turn = Semaphore()

    def call(
        self,
        function: Callable[..., Result],
        arguments: tuple[Any, ...],
        timeout: float,
        abandon: Callable[[], bool],
    ) -> Result:
        """Raises NotReady if the call fails, runs out of time, or is abandoned."""
        with self._turn:
            deadline = time.monotonic() + timeout
            try:
                self._start()
                stream = _Stream(self._socket, lambda: time.monotonic() > deadline or abandon())
                self._socket.settimeout(timeout)
                pickle.dump((function, arguments), stream, pickle.HIGHEST_PROTOCOL)
                self._socket.settimeout(_POLL_SECONDS)
                failure, result = pickle.load(stream)
            except Exception as error:
                # Whatever it was, the engine waits for an answer, and the stream is out of step.
                self.close()
                raise NotReady(f"{function.__name__} did not finish: {error}") from None
        if failure:
            raise NotReady(f"{function.__name__} failed: {failure}")
        return result  # type: ignore[no-any-return]

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            self._socket.close()
            process.wait()

    def _start(self) -> None:
        if self._process and self._process.poll() is None:
            return
        self.close()
        ours, theirs = socket.socketpair()
        with theirs:
            threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            options = child_options("ryu_vswitch.control.jobs", str(self._niceness), **threads)
            self._process = subprocess.Popen(stdin=theirs.fileno(), **options)
        self._socket = ours if isinstance(ours, GreenSocket) else GreenSocket(ours)


class _Stream:
    """A socket as pickle's file. It is used 64 kB at a time, so a large network causes no stall."""

    def __init__(self, connection: Any, give_up: Callable[[], bool]) -> None:
        self._socket, self._give_up, self._pause = connection, give_up, Turns()

    def write(self, data: Union[bytes, pickle.PickleBuffer]) -> None:
        # A large array comes as a buffer, which eventlet's sockets do not take.
        self._socket.sendall(pickle.PickleBuffer(data).raw().tobytes())
        self._pause()

    def read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            try:
                part = self._socket.recv(min(size - len(data), 1 << 20))
            except socket.timeout:
                if self._give_up():
                    raise OSError("it ran out of time") from None
                continue
            if not part:
                raise OSError("its process ended")
            data += part
        self._pause()
        return bytes(data)

    def readline(self) -> bytes:
        raise OSError("its answer is not a binary pickle")
