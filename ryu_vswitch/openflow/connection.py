"""A Channel over a Ryu or os-ken datapath."""

from __future__ import annotations

import struct
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, Optional

import eventlet

from ryu_vswitch.dataplane.entries import GROUP_IDS, Change, Entry, Rule
from ryu_vswitch.dataplane.meter_ids import is_ours
from ryu_vswitch.dataplane.ports import IN_BAND_RULE
from ryu_vswitch.openflow import channel as events
from ryu_vswitch.openflow import in_band
from ryu_vswitch.openflow.channel import ReadMeter, Step
from ryu_vswitch.openflow.codec import Codec
from ryu_vswitch.topology.inventory import Limits, SwitchReport

# The switch starts on one write while we encode the next, and its barrier replies show progress.
_MESSAGES_A_WRITE = 100


class RawReply(NamedTuple):
    msg_type: int
    xid: int
    flags: int
    data: bytes


class _Question(NamedTuple):
    """`receive` gets each part of the reply; `done` is told at its end whether it was no error."""

    receive: Callable[[Any], object]
    done: Callable[[bool], object]


def _ignore(_: object) -> None:
    pass


def _own_address(datapath: Any) -> events.Address:
    try:
        address, port, *_ = datapath.socket.getsockname()
    except OSError:
        # The switch has hung up already.
        return "::", 0
    return address, port


class OpenFlowChannel:
    """`post` takes its events. Sending never blocks, so it is safe inside any handler."""

    def __init__(
        self,
        datapath: Any,
        post: Callable[[Any], None],
        pause: Callable[[], None],
        first_table: int,
        tables: int = Limits().tables,
    ) -> None:
        self.dpid: int = datapath.id
        self.address: str = datapath.address[0]
        self.heard = 0
        self._own_address = _own_address(datapath)
        self.codec = Codec(datapath, first_table)
        self._datapath, self._post, self._pause = datapath, post, pause
        self._ofp, self._parser = datapath.ofproto, datapath.ofproto_parser
        self._open, self._is_master = True, False
        self._tables = tables
        self._in_band: Optional[events.Address] = None
        self._meter_features: Any = None
        self._group_features: Any = None
        self._backlog: deque[bytes] = deque()
        # By transaction id.
        self._questions: dict[int, _Question] = {}
        self._changes: dict[int, Change] = {}
        self._refused: list[tuple[Change, str]] = []

    def describe(self) -> SwitchReport:
        ofp, ports, meters = self._ofp, self._datapath.ports, self._meter_features
        limits = self.codec.limits(self._tables, meters, self._group_features)
        has_any = bool(limits.max_meter)
        local = ports.get(ofp.OFPP_LOCAL)
        return SwitchReport(
            self.dpid,
            local.name.decode(errors="replace") if local else "",
            [
                self.codec.port(port)
                for n, port in ports.items()
                if n <= ofp.OFPP_MAX or port is local
            ],
            has_meters=has_any and not limits.meters_lack,
            meters_packets=has_any and bool(meters.capabilities & ofp.OFPMF_PKTPS),
            # This tells Open vSwitch's kernel datapath from its userspace one, which has eight.
            meters_gso=bool(meters and meters.max_bands == 1),
            limits=limits,
        )

    def claim_role(self, master: bool, generation: int) -> None:
        self._is_master = master
        role = self._ofp.OFPCR_ROLE_MASTER if master else self._ofp.OFPCR_ROLE_SLAVE
        request = self._parser.OFPRoleRequest(self._datapath, role, generation)
        self._write(
            self._ask(request, done=lambda ok: self._post(events.RoleReply(self, generation, ok)))
        )

    def read_tables(self) -> None:
        datapath, parser, codec = self._datapath, self._parser, self.codec
        entries: list[Entry] = []
        foreign: list[Rule] = []

        def collect(found: Iterable[Any], into: list[Any]) -> None:
            for entry in found:
                into.append(entry)
                self._pause()

        def meter_features(reply: Any) -> None:
            self._meter_features = next(iter(reply.body), None)
            if self._meter_features:
                codec.fit_meters(self._meter_features)

        def group_features(reply: Any) -> None:
            self._group_features = reply.body

        def meters(reply: Any) -> None:
            most = self._meter_features.max_meter if self._meter_features else 0
            collect((codec.meter(m) for m in reply.body if is_ours(m.meter_id, most)), entries)

        def groups(reply: Any) -> None:
            collect((codec.group(g) for g in reply.body if g.group_id in GROUP_IDS), entries)

        def rules(reply: RawReply) -> None:
            collect(codec.own_rules(reply.data), entries)
            collect(codec.foreign_rules(reply.data), foreign)

        def done(_: bool) -> None:
            if IN_BAND_RULE in entries:
                self._probe_in_band(lambda: post(True))
            else:
                post(False)

        def post(is_probed: bool) -> None:
            report = self.describe()
            self._post(events.TablesRead(self, report, entries, foreign, self._in_band, is_probed))

        # Deleting a meter or group deletes its rules, so rules are read last.
        requests = [
            self._ask(parser.OFPMeterFeaturesStatsRequest(datapath, 0), meter_features),
            self._ask(parser.OFPGroupFeaturesStatsRequest(datapath, 0), group_features),
            self._barrier(),
            self._ask(parser.OFPMeterConfigStatsRequest(datapath), meters),
            self._ask(parser.OFPGroupDescStatsRequest(datapath), groups),
            self._barrier(),
            self._ask(parser.OFPFlowStatsRequest(datapath), rules, done),
        ]
        self._write(b"".join(requests))

    def read_counters(self, meters: bool, ports: bool) -> None:
        def receive(reply: Any) -> None:
            counters = {port.port_no: (port.rx_bytes, port.tx_bytes) for port in reply.body}
            self._post(events.PortsRead(self, counters, time.monotonic()))

        def count_rules(reply: RawReply) -> None:
            rules.append(self.codec.rule_count(reply.data))

        def done(_: bool) -> None:
            self._post(events.CountersRead(self, sum(rules) if rules else None))

        rules: list[int] = []
        data = self._ask_meters(ReadMeter(self._ofp.OFPM_ALL)) if meters else b""
        if ports:
            data += self._ask(self._parser.OFPPortStatsRequest(self._datapath), receive)
            data += self._ask(self._parser.OFPTableStatsRequest(self._datapath), count_rules)
        self._write(data + self._barrier(done))

    def submit(self, steps: Sequence[Step]) -> None:
        if len(steps) > _MESSAGES_A_WRITE:
            eventlet.spawn_n(self._write_batch, steps)
        else:
            self._write_batch(steps)

    def ping(self) -> None:
        self._write(self._barrier())

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        # Probes are repeated anyway, so they do not queue up for a switch that is behind.
        if frames and not self._backlog:
            self._write(b"".join(self._encode(self.codec.packet_out(*frame)) for frame in frames))

    def probe_queues(self, ports: Sequence[int], queue: int, frame: bytes) -> None:
        packets: dict[int, dict[int, int]] = {port: {} for port in ports}

        def receive(reply: Any) -> None:
            for stats in reply.body:
                packets.setdefault(stats.port_no, {})[stats.queue_id] = stats.tx_packets

        probes = [self._encode(self.codec.packet_out(port, frame, queue)) for port in ports]
        request = partial(self._parser.OFPQueueStatsRequest, self._datapath, 0)
        questions = [self._ask(request(port, self._ofp.OFPQ_ALL), receive) for port in ports]
        end = self._barrier(lambda _: self._post(events.QueuesRead(self, packets)))
        self._write(b"".join([*probes, self._barrier(), *questions, end]))

    def close(self, demoted: bool = False) -> None:
        if self._open:
            self._open, self._questions, self._changes = False, {}, {}
            self._post(events.Disconnected(self, demoted))
            # Closing queues an event for every app, which can block.
            eventlet.spawn_n(self._datapath.close)

    def own_rules(self, msg_type: int, xid: int, data: bytes) -> Optional[RawReply]:
        """The message, undecoded, if it answers our request for rules, or for their number."""
        if msg_type != self._ofp.OFPT_MULTIPART_REPLY or xid not in self._questions:
            return None
        header = self._ofp.OFP_MULTIPART_REPLY_PACK_STR
        type, flags = struct.unpack_from(header, data, self._ofp.OFP_HEADER_SIZE)
        is_raw = type in (self._ofp.OFPMP_FLOW, self._ofp.OFPMP_TABLE)
        return RawReply(msg_type, xid, flags, bytes(data)) if is_raw else None

    def receive(self, message: Any) -> None:
        """Take a reply or an error from the switch."""
        ofp, xid = self._ofp, message.xid
        is_error = message.msg_type == ofp.OFPT_ERROR
        demoted = ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE
        # On a standby, such an error may be another app's.
        is_for_us = self._is_master or xid in self._changes
        if is_error and is_for_us and (message.type, getattr(message, "code", None)) == demoted:
            # Another controller is master now, which says nothing against the changes we sent.
            self.close(demoted=True)
        elif question := self._questions.get(xid):
            if not is_error:
                question.receive(message)
            is_part = message.msg_type == ofp.OFPT_MULTIPART_REPLY
            if not (is_part and message.flags & ofp.OFPMPF_REPLY_MORE) and self._open:
                del self._questions[xid]
                question.done(not is_error)
        elif is_error and xid in self._changes:
            self._refused.append((self._changes[xid], self.codec.error(message)))

    def _probe_in_band(self, then: Callable[[], None]) -> None:
        datapath, counts = self._datapath, list[int]()
        local = datapath.ports.get(self._ofp.OFPP_LOCAL)
        # In-band control knows only IPv4, which a socket for both shows inside an IPv6 address.
        address, port = self._own_address[0].removeprefix("::ffff:"), self._own_address[1]
        if local is None or ":" in address:
            then()
            return

        def count() -> bytes:
            request = in_band.count_request(datapath)
            return self._ask(request, lambda reply: counts.append(reply.body.packet_count))

        def done(_: bool) -> None:
            if (is_on := in_band.verdict(counts)) is not None:
                self._in_band = (address, port) if is_on else None
            then()

        data = count() + self._barrier()
        data += b"".join(map(self._encode, in_band.probes(datapath, local.hw_addr)))
        self._write(data + self._barrier() + count() + self._barrier(done))

    def _write_batch(self, steps: Sequence[Step]) -> None:
        buffers: list[bytes] = []
        kind: Optional[type] = None
        for count, step in enumerate(steps, 1):
            previous, kind = kind, type(step.new or step.old) if isinstance(step, Change) else None
            # Only a barrier obliges a switch to add a meter before the rule that uses it.
            if buffers and kind is not previous:
                buffers.append(self._barrier())
            if isinstance(step, ReadMeter):
                buffers.append(self._ask_meters(step))
            else:
                xid = self._datapath.xid = (self._datapath.xid + 1) & self._ofp.MAX_XID
                buffers.append(self.codec.encode(step, xid))
                self._changes[xid] = step
            if count % _MESSAGES_A_WRITE == 0 and count < len(steps):
                self._write(b"".join([*buffers, self._barrier()]))
                buffers.clear()
                eventlet.sleep(0)
        self._write(b"".join([*buffers, self._barrier(self._confirm)]))

    def _confirm(self, is_answered: bool) -> None:
        refused, self._refused, self._changes = self._refused, [], {}
        if is_answered:
            self._post(events.Confirmed(self, refused))
        else:
            self.close()

    def _ask_meters(self, step: ReadMeter) -> bytes:
        def receive(reply: Any) -> None:
            counters = {item.meter_id: self.codec.counters(item) for item in reply.body}
            self._post(events.MetersRead(self, counters, step.is_base))

        return self._ask(self._parser.OFPMeterStatsRequest(self._datapath, 0, step.meter), receive)

    def _barrier(self, done: Optional[Callable[[bool], object]] = None) -> bytes:
        request = self._parser.OFPBarrierRequest(self._datapath)
        return self._ask(request, done=done) if done else self._encode(request)

    def _ask(
        self,
        request: Any,
        receive: Callable[[Any], object] = _ignore,
        done: Callable[[bool], object] = _ignore,
    ) -> bytes:
        """The request's bytes, for the caller to write."""
        data = self._encode(request)
        self._questions[request.xid] = _Question(receive, done)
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
