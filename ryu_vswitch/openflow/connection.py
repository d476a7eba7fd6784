"""A Channel over a Ryu or os-ken datapath."""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Optional

import eventlet
from eventlet.event import Event

from ryu_vswitch.dataplane.entries import COOKIE, COOKIE_MASK, GROUP_IDS, METER_IDS, Change, Entry
from ryu_vswitch.errors import NotReady
from ryu_vswitch.openflow.channel import Outcome, ReadCounters, Step
from ryu_vswitch.openflow.codec import Codec
from ryu_vswitch.topology.inventory import SwitchReport

# The switch starts on one write while we encode the next, and its barrier replies show progress.
_MESSAGES_A_WRITE = 100


Listener = Callable[[Any], None]


class RawReply(NamedTuple):
    msg_type: int
    xid: int
    flags: int
    data: bytes


class _Batch:
    def __init__(self, done: Callable[[Outcome], None]) -> None:
        self.done = done
        self.xids: list[int] = []
        self.refused: list[tuple[Change, str]] = []


class OpenFlowChannel:
    """Sending never blocks, so it is safe inside the framework's handlers."""

    def __init__(self, datapath: Any, pause: Callable[[], None], first_table: int) -> None:
        self.dpid: int = datapath.id
        self.heard = 0
        self.demoted = self._is_master = False
        self.codec = Codec(datapath, first_table)
        self._datapath, self._pause = datapath, pause
        self._ofp, self._parser = datapath.ofproto, datapath.ofproto_parser
        self._open = True
        self._backlog: deque[bytes] = deque()
        # By transaction id: who awaits a reply, a change's error, or a batch's last barrier.
        self._listeners: dict[int, Listener] = {}
        self._changes: dict[int, tuple[_Batch, Change]] = {}
        self._batches: dict[int, _Batch] = {}

    def describe(self) -> SwitchReport:
        ofp, features = self._ofp, []
        self._ask(
            self._parser.OFPMeterFeaturesStatsRequest(self._datapath, 0),
            lambda reply: features.extend(reply.body),
        )
        meters = features[0] if features and features[0].max_meter else None
        ports = self._datapath.ports
        local = ports.get(ofp.OFPP_LOCAL)
        return SwitchReport(
            self.dpid,
            self.codec.port(local).name if local else "",
            [self.codec.port(port) for number, port in ports.items() if number <= ofp.OFPP_MAX],
            has_meters=bool(meters and meters.band_types & 1 << ofp.OFPMBT_DROP),
            meters_packets=bool(meters and meters.capabilities & ofp.OFPMF_PKTPS),
        )

    def read_entries(self) -> list[Entry]:
        datapath, parser, codec = self._datapath, self._parser, self.codec
        entries: list[Entry] = []

        def collect(
            decode: Callable[[Any], Iterable[Entry]], ids: Optional[range] = None
        ) -> Listener:
            def receive(reply: Any) -> None:
                for entry in decode(reply):
                    if ids is None or entry[0] in ids:
                        entries.append(entry)
                    self._pause()

            return receive

        # Deleting a meter or group deletes its rules, so rules are read last.
        meters = collect(lambda reply: map(codec.meter, reply.body), METER_IDS)
        self._ask(parser.OFPMeterConfigStatsRequest(datapath), meters)
        groups = collect(lambda reply: map(codec.group, reply.body), GROUP_IDS)
        self._ask(parser.OFPGroupDescStatsRequest(datapath), groups)
        request = parser.OFPFlowStatsRequest(datapath, cookie=COOKIE, cookie_mask=COOKIE_MASK)
        self._ask(request, collect(lambda reply: codec.own_rules(reply.data)))
        return entries

    def submit(self, steps: Sequence[Step], done: Callable[[Outcome], None]) -> None:
        batch = _Batch(done)
        buffers: list[bytes] = []
        kind: Optional[type] = None
        for step in steps:
            previous, kind = kind, type(step.new or step.old) if isinstance(step, Change) else None
            # Only a barrier obliges a switch to add a meter before the rule that uses it.
            if buffers and (kind is not previous or len(buffers) >= _MESSAGES_A_WRITE):
                buffers.append(self._encode(self._parser.OFPBarrierRequest(self._datapath)))
            if len(buffers) > _MESSAGES_A_WRITE:
                self._write(b"".join(buffers))
                buffers.clear()
                eventlet.sleep(0)
            if isinstance(step, ReadCounters):
                buffers.append(self._encode_reading(step))
                continue
            xid = self._datapath.xid = (self._datapath.xid + 1) & self._ofp.MAX_XID
            buffers.append(self.codec.encode(step, xid))
            batch.xids.append(xid)
            self._changes[xid] = batch, step
        if not self._open:
            done(None)
            return
        barrier = self._parser.OFPBarrierRequest(self._datapath)
        buffers.append(self._encode(barrier))
        self._batches[barrier.xid] = batch
        self._write(b"".join(buffers))

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        # Probes are repeated anyway, so they do not queue up for a switch that is behind.
        if frames and not self._backlog:
            self._write(b"".join(self._encode(self.codec.packet_out(*frame)) for frame in frames))

    def claim_role(self, master: bool, generation: int) -> bool:
        self._is_master = master
        role = self._ofp.OFPCR_ROLE_MASTER if master else self._ofp.OFPCR_ROLE_SLAVE
        request = self._parser.OFPRoleRequest(self._datapath, role, generation)
        return self._ask(request, lambda reply: None)

    def close(self) -> None:
        if not self._open:
            return
        self._open = False
        listeners, batches = self._listeners, self._batches
        self._listeners, self._batches, self._changes = {}, {}, {}
        for listener in listeners.values():
            listener(None)
        for batch in batches.values():
            batch.done(None)
        # Closing queues an event for every app, which can block.
        eventlet.spawn_n(self._datapath.close)

    def own_rules(self, msg_type: int, xid: int, data: bytes) -> Optional[RawReply]:
        """The message, undecoded, if it answers our request for rules."""
        if msg_type != self._ofp.OFPT_MULTIPART_REPLY or xid not in self._listeners:
            return None
        header = self._ofp.OFP_MULTIPART_REPLY_PACK_STR
        type, flags = struct.unpack_from(header, data, self._ofp.OFP_HEADER_SIZE)
        return RawReply(msg_type, xid, flags, bytes(data)) if type == self._ofp.OFPMP_FLOW else None

    def receive(self, message: Any) -> None:
        """Take a reply or an error from the switch."""
        is_error = message.msg_type == self._ofp.OFPT_ERROR
        demoted = self._ofp.OFPET_BAD_REQUEST, self._ofp.OFPBRC_IS_SLAVE
        # On a standby, such an error may be another app's.
        is_ours = self._is_master or message.xid in self._changes
        if is_error and is_ours and (message.type, getattr(message, "code", None)) == demoted:
            # Another controller is master now, which says nothing against the changes we sent.
            self.demoted = True
            self.close()
        elif listener := self._listeners.get(message.xid):
            if is_error or not self._continues(message):
                del self._listeners[message.xid]
            listener(message)
        elif is_error and message.xid in self._changes:
            batch, change = self._changes[message.xid]
            batch.refused.append((change, self.codec.error(message)))
        elif message.xid in self._batches:
            batch = self._batches.pop(message.xid)
            for xid in batch.xids:
                del self._changes[xid]
            batch.done(None if is_error else batch.refused)

    def _continues(self, reply: Any) -> bool:
        multipart = reply.msg_type == self._ofp.OFPT_MULTIPART_REPLY
        return multipart and bool(reply.flags & self._ofp.OFPMPF_REPLY_MORE)

    def _ask(self, request: Any, receive: Listener) -> bool:
        """Pass each part of the reply to `receive`, and wait for the last. False on an error."""
        finished = Event()

        def listen(reply: Any) -> None:
            if reply is not None and reply.msg_type != self._ofp.OFPT_ERROR:
                receive(reply)
                if self._continues(reply):
                    return
            if not finished.ready():
                finished.send(reply)

        if self._open:
            data = self._encode(request)
            self._listeners[request.xid] = listen
            self._write(data)
        last = finished.wait() if self._open else None
        if last is None:
            raise NotReady(f"the connection to switch {self.dpid:016x} was lost")
        return bool(last.msg_type != self._ofp.OFPT_ERROR)

    def _encode_reading(self, step: ReadCounters) -> bytes:
        def listen(reply: Any) -> None:
            if reply is not None and reply.msg_type != self._ofp.OFPT_ERROR:
                step.receive({item.meter_id: self.codec.counters(item) for item in reply.body})

        meter = self._ofp.OFPM_ALL if step.meter is None else step.meter
        request = self._parser.OFPMeterStatsRequest(self._datapath, 0, meter)
        data = self._encode(request)
        self._listeners[request.xid] = listen
        return data

    def _encode(self, message: Any) -> bytes:
        self._datapath.set_xid(message)
        message.serialize()
        return bytes(message.buf)

    def _write(self, data: bytes) -> None:
        queue = self._datapath.send_q
        if not self._open or queue is None:
            return
        if not self._backlog and not queue.full():
            self._datapath.send(data)
            return
        self._backlog.append(data)
        if len(self._backlog) == 1:
            eventlet.spawn_n(self._drain)

    def _drain(self) -> None:
        while self._backlog and self._open:
            queue = self._datapath.send_q
            if queue is not None and queue.full():
                # Waiting inside `send` would never end if the connection died meanwhile.
                eventlet.sleep(0.002)
            else:
                self._datapath.send(self._backlog.popleft())
