"""The largest input that the readers and generators accept."""

from ryu_vswitch.errors import BadInput

MAX_FILE_BYTES = 64 * 2**20
# Formats that are parsed token by token in Python: YAML, GML and Python.
MAX_TOKENIZED_CHARACTERS = 16 * 2**20
# How long a Mininet custom file may run.
MAX_PYTHON_SECONDS = 60
MAX_DEPTH = 64
# How many values YAML aliases may stand for, in all.
MAX_ALIASED_VALUES = 1_000_000
MAX_NODES = 200_000
MAX_EDGES = 500_000
MAX_NAME_LENGTH = 256
# Beyond these a picture shows nothing, and its layout takes quadratic time and memory.
MAX_DRAWN_SWITCHES = 1_500
MAX_DRAWN_EDGES = 60_000


def check_size(nodes: int, edges: int) -> None:
    if nodes > MAX_NODES:
        raise BadInput(f"more than {MAX_NODES:,} nodes, which is the limit")
    if edges > MAX_EDGES:
        raise BadInput(f"more than {MAX_EDGES:,} edges, which is the limit")
