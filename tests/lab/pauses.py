"""Notices when the whole machine stands still, as a virtual one does while its host is busy.

Senders then catch up in a burst that overruns meters and queues, so what was measured across such a
pause says nothing of the controller. Run as a script, this prints the time and length of each.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time

# Half of what a lab's queues hold.
LEAST_PAUSE = 0.05
_TICK = 0.01


class MachinePaused(AssertionError):
    """A test failed while the machine paused. Only such a test is run again."""


@contextlib.contextmanager
def ahead_of_all_work():
    """Have this thread run in real time, so that nothing on the machine keeps it waiting."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, *before)


class Pauses:
    def __init__(self):
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        self.process = subprocess.Popen([sys.executable, "-IS", __file__], **pipes)
        os.set_blocking(self.process.stdout.fileno(), False)

    def longest_since(self, start):
        """In seconds, or 0. Each pause is told of only once."""
        lines = (self.process.stdout.read() or b"").splitlines()
        found = (map(float, line.split()) for line in lines)
        return max((length for end, length in found if end > start), default=0)

    def close(self):
        with self.process:
            self.process.kill()


def _watch(cpu):
    os.sched_setaffinity(0, {cpu})
    with ahead_of_all_work():
        # An ordinary thread may just have waited its turn, which is no excuse.
        while os.sched_getparam(0).sched_priority:
            start = time.monotonic()
            time.sleep(_TICK)
            if (length := time.monotonic() - start) > LEAST_PAUSE:
                os.write(1, f"{start + length} {length}\n".encode())


if __name__ == "__main__":
    for cpu in os.sched_getaffinity(0):
        threading.Thread(target=_watch, args=[cpu], daemon=True).start()
    sys.stdin.read()
