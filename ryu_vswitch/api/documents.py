"""The shapes of the API's answers, for the OpenAPI document and the client's types.

A later version may add fields to any of them.
"""

from typing import Literal, Optional, Union

# Before Python 3.12, pydantic cannot read the standard library's TypedDict.
from typing_extensions import NotRequired, TypedDict

from ryu_vswitch.intents.model import IntentView

ViewKind = Literal["star", "routing", "bandwidth"]
State = Literal["installing", "active", "suspended", "scheduled"]
CapacitySource = Literal["api", "file", "shaping", "mirrored", "port", "guess"]


class PlacedPath(TypedDict):
    nodes: list[str]
    links: list[str]
    rate_bps: int


class Usage(TypedDict):
    """What the intent's meters passed and dropped, counted on through resizes."""

    rate_bps: int
    bytes: int
    packets: int
    dropped_bytes: int
    dropped_packets: int


class Intent(TypedDict):
    """What was asked, and where it is placed. Times are Unix seconds."""

    id: str
    state: State
    reason: Optional[str]
    src: str
    dst: str
    rate_bps: int
    max_rate_bps: Optional[int]
    borrows: bool
    match: dict[str, Union[str, int]]
    bidirectional: bool
    view: IntentView
    path: Optional[list[str]]
    split: Literal["auto", "never", "always"]
    protect: bool
    protected: bool
    priority: int
    ttl: Optional[float]
    start: Optional[float]
    end: Optional[float]
    volume_bytes: Optional[int]
    avoid: list[str]
    via: list[str]
    max_hops: Optional[int]
    gateways: list[Union[str, list[str]]]
    paths: list[PlacedPath]
    backup_paths: list[PlacedPath]
    max_connection_bps: int
    revision: int
    created_at: float
    expires_at: Optional[float]
    usage: Usage
    warnings: list[str]


class IntentList(TypedDict):
    intents: list[Intent]


class IntentPage(IntentList):
    """`next` is the `after` of the following page, or null on the last."""

    next: Optional[int]


class MemberRates(TypedDict):
    send_bps: int
    receive_bps: int


class SliceTree(TypedDict):
    """Carries this `share` of the slice's connections."""

    root: str
    share: float
    links: list[str]


class SliceLink(TypedDict):
    id: str
    source: str
    target: str
    booked_bps: int


class Slice(TypedDict):
    """`rate_bps` is null unless all rates are the same. `booked_bps` is the sum over `links`."""

    id: str
    state: State
    reason: Optional[str]
    members: dict[str, MemberRates]
    rate_bps: Optional[int]
    match: dict[str, Union[str, int]]
    split: Literal["auto", "never"]
    priority: int
    ttl: Optional[float]
    start: Optional[float]
    end: Optional[float]
    avoid: list[str]
    trees: list[SliceTree]
    links: list[SliceLink]
    booked_bps: int
    revision: int
    created_at: float
    expires_at: Optional[float]
    usage: Usage
    warnings: list[str]


class SliceList(TypedDict):
    slices: list[Slice]


class ViewPath(TypedDict):
    nodes: list[str]
    edges: list[str]


class SwitchEntries(TypedDict):
    switch: str
    rules: list[str]
    groups: list[str]
    meters: list[str]


class Explanation(TypedDict):
    """An intent in its view, on the physical fabric, and on each switch."""

    id: str
    view: IntentView
    view_paths: list[ViewPath]
    paths: list[PlacedPath]
    backup_paths: list[PlacedPath]
    switches: list[SwitchEntries]


class SliceExplanation(TypedDict):
    """A slice on the physical fabric, and on each switch."""

    id: str
    trees: list[SliceTree]
    links: list[SliceLink]
    switches: list[SwitchEntries]


class StarPort(TypedDict):
    """`guaranteed` holds on the empty fabric, and `available` on what is left in the window."""

    port: str
    hosts: list[str]
    part: int
    line_rate_bps: int
    guaranteed_send_bps: int
    guaranteed_receive_bps: int
    available_send_bps: int
    available_receive_bps: int


class Star(TypedDict):
    """The fabric as one big switch, or one for each of its `parts` if it is partitioned."""

    kind: Literal["star"]
    version: int
    start: Optional[float]
    end: Optional[float]
    method: str
    final: bool
    parts: int
    limiting_links: list[str]
    ports: list[StarPort]


class ViewNode(TypedDict):
    id: str
    kind: str
    members: list[str]


class ViewEdge(TypedDict):
    id: str
    source: str
    target: str
    capacity_bps: int
    available_bps: int


class GraphView(TypedDict):
    """The fabric with some switches merged, as directed node-link."""

    kind: Literal["routing", "bandwidth"]
    version: int
    start: Optional[float]
    end: Optional[float]
    directed: bool
    nodes: list[ViewNode]
    edges: list[ViewEdge]


class Certificate(TypedDict):
    """A routing template, with the weights that show it to fit each link."""

    version: int


class Host(TypedDict):
    name: str
    mac: Optional[str]
    addresses: list[str]


class SwitchNode(TypedDict):
    id: str
    kind: Literal["switch"]
    dpid: str
    connected: bool
    meters: bool
    drained: bool


class HostNode(TypedDict):
    """An edge port, with the hosts seen behind it."""

    id: str
    kind: Literal["host"]
    port: str
    hosts: list[Host]


class Link(TypedDict):
    """One direction of a cable. `bookable_bps` is its capacity less the headroom."""

    id: str
    source: str
    target: str
    source_port: str
    target_port: str
    reverse: Optional[str]
    capacity_bps: int
    bookable_bps: int
    booked_bps: int
    load_bps: Optional[int]
    capacity_source: CapacitySource
    drained: bool
    guard: Optional[Literal["queues", "meter"]]
    guard_reason: Optional[str]


class FabricFacts(TypedDict):
    version: int
    headroom: float
    warnings: list[str]


class Topology(TypedDict):
    directed: bool
    graph: FabricFacts
    nodes: list[Union[SwitchNode, HostNode]]
    edges: list[Link]


class Step(TypedDict):
    """What holds from `start` until the next step's."""

    start: float
    booked_bps: int
    free_bps: int


class Booking(TypedDict):
    """`names` are an intent's two ends, or a slice's members."""

    kind: Literal["intent", "slice"]
    id: str
    names: list[str]
    state: State
    start: Optional[float]
    end: Optional[float]
    booked_bps: int


class LinkTimeline(TypedDict):
    """`bookings` has the first 200 by their start, and `more_bookings` counts the rest."""

    id: str
    source: str
    target: str
    bookable_bps: int
    steps: list[Step]
    bookings: list[Booking]
    more_bookings: int


class Timeline(TypedDict):
    """`end` is sooner than was asked if a link has more than 1,000 steps. Go on from there."""

    name: str
    start: float
    end: Optional[float]
    links: list[LinkTimeline]


class Capacity(TypedDict):
    port: str
    capacity_bps: int
    capacity_source: CapacitySource


class Suspension(TypedDict):
    id: str
    reason: str


class Outcomes(TypedDict):
    moved: list[str]
    suspended: list[Suspension]


class Drained(Outcomes):
    """The intents that moved to other paths, and those that found none. Likewise any slices."""

    target: str
    slices: NotRequired[Outcomes]


class Removed(TypedDict):
    """How many intents there were."""

    removed: int


class Drains(TypedDict):
    drains: list[str]


class Health(TypedDict):
    """`settled` is true when nothing is left to send, place or compute."""

    role: Literal["leader", "standby"]
    leader: Optional[str]
    ready: bool
    settled: bool
    switches: int
    links: int
    edge_ports: int
    hosts: int
    intents: int
    slices: int
    framework: str
    version: str


class Bottleneck(TypedDict):
    links: list[str]
    port: Optional[str]
    description: str


class Fault(TypedDict):
    field: str
    message: str


class Problem(TypedDict):
    """An RFC 9457 problem. `index` counts from 0 to the intent of a batch that is at fault."""

    type: str
    title: str
    status: int
    detail: str
    errors: NotRequired[list[Fault]]
    cause: NotRequired[str]
    max_rate_bps: NotRequired[int]
    bottleneck: NotRequired[Bottleneck]
    other_view: NotRequired[Optional[ViewKind]]
    earliest_start: NotRequired[Optional[float]]
    earliest_finish: NotRequired[Optional[float]]
    index: NotRequired[int]
    leader: NotRequired[Optional[str]]
