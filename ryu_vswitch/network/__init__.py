"""The graph model, units, file formats and generators."""

from ryu_vswitch.network.documents import read_document
from ryu_vswitch.network.loading import load_network
from ryu_vswitch.network.model import Branch, Kind, Link, Network, Path, Port, unlimited_links
from ryu_vswitch.network.nodelink import to_networkx, to_node_link
from ryu_vswitch.network.readers.nodelink import from_networkx, from_node_link
from ryu_vswitch.network.units import format_rate, parse_rate
from ryu_vswitch.network.writers import save_network

__all__ = [
    "Branch",
    "Kind",
    "Link",
    "Network",
    "Path",
    "Port",
    "format_rate",
    "from_networkx",
    "from_node_link",
    "load_network",
    "parse_rate",
    "read_document",
    "save_network",
    "to_networkx",
    "to_node_link",
    "unlimited_links",
]
