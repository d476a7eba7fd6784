"""Mininet's custom topology files. They are Python, and a process of their own runs them."""

from __future__ import annotations

import json
import os
import re
import signal
import subprocess
import sys
from typing import Any, NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_PYTHON_SECONDS
from ryu_vswitch.network.readers.mininet_options import MininetLink, mininet_edges, mininet_node
from ryu_vswitch.network.readers.parsed import ParsedGraph
from ryu_vswitch.network.text import check_tokenized_size, read_text

_SOURCE = re.compile(r"(.+?\.py)(?::(.*))?", re.IGNORECASE | re.DOTALL)
# With `-m`, a stray random.py or mininet.py in the working folder would be imported.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from ryu_vswitch.network.readers.custom_process import main; main()"
)


class CustomFile(NamedTuple):
    path: str
    # `NAME[,ARG...]`, as after Mininet's --topo. Empty picks the file's only topology.
    topo: str


def as_custom_file(source: str) -> Optional[CustomFile]:
    """Split `FILE.py[:NAME[,ARG...]]`. Only this name, never the content, makes a file run.

    >>> as_custom_file("campus.py:wide,4")
    CustomFile(path='campus.py', topo='wide,4')
    """
    if os.path.isfile(source):
        return CustomFile(source, "") if source.casefold().endswith(".py") else None
    found = _SOURCE.fullmatch(source)
    return CustomFile(found[1], found[2] or "") if found else None


def run_custom_file(custom: CustomFile) -> ParsedGraph:
    notes: list[str] = []
    text = read_text(custom.path, notes)
    check_tokenized_size(text, "Python")
    answer = _ask({**custom._asdict(), "text": text, "seconds": MAX_PYTHON_SECONDS})
    if "error" in answer:
        raise BadInput(answer["error"])
    links = [MininetLink(*link) for link in answer["links"]]
    # The address of a host's first interface may be given with the link.
    at_link: dict[str, dict[str, Any]] = {}
    for link in links:
        for side, name in enumerate((link.node1, link.node2), 1):
            interface = link.options.get(f"params{side}") or {}
            if not isinstance(interface, dict):
                raise BadInput(f"{link.place}: params{side} must be a dictionary")
            stated = {"ip": interface.get("ip"), "mac": link.options.get(f"addr{side}")}
            at_link.setdefault(name, stated)
    nodes = []
    for place, name, kind, options in answer["nodes"]:
        # `ip=None` is how a host leaves its address to the link.
        own = {key: value for key, value in options.items() if value is not None}
        nodes.append(mininet_node(place, name, kind, {**at_link.get(name, {}), **own}))
    return ParsedGraph(nodes, mininet_edges(links), notes + answer["notes"])


def _ask(request: dict[str, Any]) -> Any:
    """The file may print, exit, hang or change any module, and none of it touches this process."""
    process = subprocess.run(
        [sys.executable, "-B", "-c", _START, *sys.path],
        input=json.dumps(request).encode(),
        capture_output=True,
    )
    if process.returncode == -signal.SIGALRM:
        raise BadInput(f"it was still running after the limit of {request['seconds']:g} s")
    try:
        return json.loads(process.stdout)
    except ValueError:
        last_words = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = last_words or f"exit status {process.returncode}"
        raise BadInput(f"Python ended before the topology was built: {cause}") from None
