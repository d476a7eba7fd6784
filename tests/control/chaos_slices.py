"""The simulation's slices: its requests for them, and what it checks of them at every step."""

from ryu_vswitch.intents.slices import kind_and_name, slice_id
from tests.control import promises
from tests.control.slice_promises import is_enforced, keeps_others_out

SLICE_WEIGHTS = {"add_a_slice": 5, "change_a_slice": 5, "remove_a_slice": 3}
MOST_SLICES = 3
# Dozens of the longest delays.
PROMPTLY = 1.0


class Slices:
    """A part of Chaos. Where that tracks an intent's rate, it tracks a slice's members."""

    def slices_hold(self, version):
        for id, (slice, state, *_) in version.slices.items():
            if state == "active" and self.tampered.keys().isdisjoint(_switches(slice)):
                is_enforced(self, slice)
                keeps_others_out(self, slice)
            names, fields = slice.spec.names, promises.packets(slice, False)[0]
            walked = [
                (0, dst, self.trace(src, dst, ignore_faults=True, **fields))
                for src, dst in zip(names, names[1:] + names[:1])
            ]
            promises.nothing_is_misdelivered({id: walked}, self.unrepaired)

    def slices_leave_cut_links(self, version):
        for id, (slice, *_) in version.slices.items():
            troubles = (self.troubled[name] for name in _switches(slice))
            excused = max([self.calm_since, *troubles])
            for edge in (edge for leg in slice.legs for tree in leg.trees for edge in tree.edges):
                cut_at = self.cut_at.get(tuple(sorted(edge[:2])), self.time)
                assert self.time - max(cut_at, excused) < PROMPTLY, f"{id} is on a cut link"

    def add_a_slice(self):
        if len(self.engine.version.slices) >= MOST_SLICES:
            return self.remove_a_slice()
        number, chance = next(self._ids), self.chance
        members = {name: self._rates() for name in chance.sample(self.terminals, 3)}
        if not any(members[a][0] and members[b][1] for a in members for b in members if a != b):
            return None  # Bad input, which never reaches the engine.
        fields = {"match": {"proto": "udp", "dst_port": number}, "priority": chance.randint(-1, 1)}
        if chance.random() < 0.4:
            start = self.wall + chance.choice([0.5, 3])
            fields.update(chance.choice([{"ttl": 2.0}, {"start": start, "end": start + 4}]))
            self.leased.add(slice_id(f"s{number}"))
        answered = self.track({slice_id(f"s{number}"): _comparable(members)})
        return self.add_slice(f"s{number}", answered, members=_as_request(members), **fields)

    def change_a_slice(self):
        id = self._some_slice()
        if id and not self.asked[id]:
            members = {name: rates for name, *rates in self.slice(_name(id)).intent.spec.members}
            name = self.chance.choice(self.terminals)
            leaves = name in members and self.chance.random() < 0.4
            change = {name: None if leaves else self._rates()}
            answered = self.track({id: _comparable({**members, **change})})
            self.change_slice(_name(id), answered, members=_as_request(change))

    def remove_a_slice(self):
        if id := self._some_slice():
            self.remove(id, self.track({id: None}))

    def _some_slice(self):
        ids = sorted(self.engine.version.slices)
        return self.chance.choice(ids) if ids else None

    def _rates(self):
        send, receive = (self.chance.choice([1, 4, 15, 40, 70]) * 10**6 for _ in range(2))
        return self.chance.choice([(send, send), (send, receive), (send, receive), (send, 0)])


def members_of(members):
    """A spec's or a record's members, in a form that compares whatever their order."""
    return tuple(sorted(map(tuple, members)))


def _comparable(members):
    return members_of((name, *rates) for name, rates in members.items() if rates)


def _as_request(members):
    return {
        name: rates and {"send_bps": rates[0], "receive_bps": rates[1]}
        for name, rates in members.items()
    }


def _name(id):
    return kind_and_name(id)[1]


def _switches(slice):
    return {edge.parent for leg in slice.legs for tree in leg.trees for edge in tree.edges}
