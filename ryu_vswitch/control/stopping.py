"""Ends the process in good order on SIGTERM or Ctrl-C.

Python raises a signal's exception in whichever green thread is running. There it would cut a step
short, and the framework would log it and carry on. So it goes to the main thread, between steps.
"""

from __future__ import annotations

import signal

import eventlet

_POLL_SECONDS = 0.1


def stop_on_signals() -> None:
    """Call from the main thread, which gets a KeyboardInterrupt the next time that it waits."""
    main, asked = eventlet.getcurrent(), False

    def note(*_: object) -> None:
        nonlocal asked
        asked = True
        # A second Ctrl-C ends even a process that is stuck.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        while not asked:
            eventlet.sleep(_POLL_SECONDS)
        eventlet.kill(main, KeyboardInterrupt)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, note)
    eventlet.spawn_n(watch)
