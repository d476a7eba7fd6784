"""The `ovs` library, for a process that has no green threads."""

import select
import sys

# The library loads eventlet only to ask whether it is in use. That is slow, and prints warnings.
_HIDDEN = [] if "eventlet" in sys.modules else ["eventlet"]
sys.modules.update(dict.fromkeys(_HIDDEN))  # type: ignore[arg-type]
try:
    from ovs import poller
    from ovs.db.idl import Idl, SchemaHelper, Transaction
    from ovs.poller import POLLIN, Poller
    from ovs.stream import Stream
finally:
    for _name in _HIDDEN:
        del sys.modules[_name]

if _HIDDEN:
    # Its default is select(), which takes only about a thousand sockets.
    poller.SelectPoll = select.poll

__all__ = ["POLLIN", "Idl", "Poller", "SchemaHelper", "Stream", "Transaction"]
