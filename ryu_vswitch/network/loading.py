"""One entry point for every source of a topology."""

from __future__ import annotations

import os
from typing import Optional

from ryu_vswitch.network.documents import parse_document
from ryu_vswitch.network.generators import generate, is_generator
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.nodelink import from_node_link
from ryu_vswitch.network.text import FilePath, naming, read_text


def load_network(
    source: FilePath, default_capacity: Optional[int] = None, host_rate: Optional[int] = None
) -> Network:
    """Load a file or a generator such as `fattree,4`."""
    source = os.fspath(source)
    with naming(source):
        if not os.path.isfile(source) and is_generator(source):
            return generate(source, default_capacity, host_rate)
        document = parse_document(read_text(source), os.path.splitext(source)[1].casefold())
        return from_node_link(document, default_capacity, host_rate)
