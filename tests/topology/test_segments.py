"""Unmanaged switches cabled at random among ours, against NetworkX's idea of a spanning forest."""

import networkx
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_vswitch.control.engine.records import read_switch, switch_key, switch_record
from ryu_vswitch.topology.discovery import Discovery
from ryu_vswitch.topology.inventory import PortReport, Role, SwitchReport

DPIDS = st.integers(1, 4)


class Cabling:
    def __init__(self, cables, segments):
        self.now, self.reports = 100.0, {dpid: [] for dpid in range(1, 5)}
        self.cables = [[self._new_port(dpid) for dpid in cable] for cable in cables]
        self.segments = [[self._new_port(dpid) for dpid in segment] for segment in segments]
        self.discovery = None
        self.start()

    def _new_port(self, dpid):
        number = len(self.reports[dpid]) + 1
        mac = f"02:00:00:00:{dpid:02x}:{number:02x}"
        self.reports[dpid].append(PortReport(number, f"s{dpid}-eth{number}", mac, True, 10**9))
        return dpid, number

    def start(self):
        stored = self.records() if self.discovery else {}
        self.discovery = Discovery(lambda dpid: None, lambda port_id, now: False)
        for key, record in stored.items():
            self.discovery.restore(read_switch(key, record), self.now)
        for dpid, ports in self.reports.items():
            self.carry(dpid, self.discovery.connect(SwitchReport(dpid, "", ports), self.now))
        self.run()

    def records(self):
        return {switch_key(dpid): switch_record(s) for dpid, s in self.discovery.switches.items()}

    def carry(self, dpid, frames):
        for number, frame in frames:
            is_swallowed = frame.startswith(b"\x01\x80\xc2")
            for ends in self.cables + ([] if is_swallowed else self.segments):
                for end in ends if (dpid, number) in ends else ():
                    if end != (dpid, number):
                        self.carry(end[0], self.discovery.hear(end, frame, self.now))

    def run(self):
        for _ in range(16):
            self.now += 0.1
            for dpid, frames in self.discovery.quick_round(self.now).items():
                self.carry(dpid, frames)
            for dpid in self.reports:
                self.carry(dpid, self.discovery.round(dpid, self.now))

    def check(self):
        self.discovery.new_edges.clear()
        assert not self.discovery.busy
        port = self.discovery.port
        assert all(port(one).linked and port(one).peer == other for one, other in self.cables)
        cabled = networkx.empty_graph(self.reports)
        cabled.add_edges_from((one[0], other[0]) for one, other in self.cables)
        part = {dpid: min(each) for each in networkx.connected_components(cabled) for dpid in each}
        possible, used = networkx.MultiGraph(), networkx.MultiGraph()
        for name, ends in enumerate(self.segments, 100):
            for graph in (possible, used):
                graph.add_nodes_from([name, *part.values()])
            possible.add_edges_from((name, part[dpid]) for dpid, _ in ends)
            opened = [end for end in ends if port(end).role is Role.EDGE or port(end).peer]
            used.add_edges_from((name, part[dpid]) for dpid, _ in opened)
            assert sum(port(end).linked for end in ends) == (2 if len(opened) > 1 else 0)
            assert sum(port(end).role is Role.EDGE for end in ends) == (len(opened) == 1)
        assert networkx.is_forest(used)
        count = networkx.number_connected_components
        assert count(used) == count(possible)


@settings(max_examples=20, deadline=None)
@given(
    st.lists(st.lists(DPIDS, min_size=2, max_size=2, unique=True), max_size=2),
    st.lists(st.lists(DPIDS, min_size=2, max_size=4), min_size=1, max_size=3),
)
def test_segments_join_all_that_they_can_and_close_no_loop(cables, segments):
    cabling = Cabling(cables, segments)
    cabling.check()
    before = cabling.records()
    cabling.start()
    assert cabling.records() == before
    # One falls apart behind our ports, which stay up.
    cabling.segments.append([cabling.segments[0].pop()])
    cabling.run()
    cabling.check()
    if cabling.cables:
        for dpid, number in cabling.cables.pop():
            cabling.discovery.remove_port((dpid, number), cabling.now)
        cabling.run()
        cabling.check()
