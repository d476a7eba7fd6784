"""The simulation's windows: its actions at their edges, and what it checks of their times."""

import math

from tests.control import promises

WINDOW_WEIGHTS = {
    "add_a_window": 8,
    "add_back_to_back": 3,
    "move_a_window": 4,
    "crash_at_an_edge": 1.5,
    "step_the_clock_at_an_edge": 1.5,
    "cut_at_an_edge": 1,
    "cut_under_a_calendar": 1.5,
}
# Dozens of the longest delays.
ON_TIME = 1.0


class Windows:
    """A part of Chaos. It judges by the times that were asked for, and by its own clock."""

    def begin_windows(self):
        # By id: the soonest start and end that any request has asked for.
        self.soonest_start, self.soonest_end = {}, {}
        self.latest_wall, self.overdue_since = 0.0, {}

    def note_the_time(self):
        self.latest_wall = max(self.latest_wall, self.wall)
        for id in [id for id, end in self.soonest_end.items() if end <= self.wall]:
            del self.soonest_end[id]
            self.leased.add(id)

    def nothing_begins_early(self, version, walked):
        for id, start in self.soonest_start.items():
            if start > self.latest_wall and id in walked:
                assert version.intents[id].state in ("scheduled", "suspended"), f"{id} is early"
                meters = [meters for _, _, trace in walked[id] for _, _, meters in trace]
                assert not any(map(promises.reserved_rate, meters)), f"{id} is steered early"

    def edges_are_on_time(self, version):
        """A start may wait for any switch, since the one that had its room may be anywhere."""
        for id, status in version.intents.items():
            window = status.intent.window
            has_ended = window.end <= self.wall
            if not has_ended and not (window.is_scheduled and window.start <= self.wall):
                self.overdue_since.pop(id, None)
                continue
            since = self.overdue_since.setdefault(id, self.time)
            is_held_up = self.asked[id] if has_ended else any(self.asked.values())
            if is_held_up:
                since = self.overdue_since[id] = self.time
            excuses = [self.calm_since, *([] if has_ended else self.troubled.values())]
            edge = "end" if has_ended else "start"
            assert self.time - max(since, *excuses) < ON_TIME, f"{id} is past its {edge}"

    def window_request(self, start, end, **fields):
        request = self.request(start=start, end=end, **fields)
        self._ask_for(request["id"], start, end)
        return request

    def add_a_window(self):
        start = self.wall + self.chance.choice([0, 0.01, 0.5, 1.5, 4, 20])
        end = self.chance.choice([start + 0.05, start + 1, start + 6, None])
        kinds = [{}, {}, {"view": "star"}, {"protect": True}, {"bidirectional": True}, {"ttl": 2.0}]
        request = self.window_request(start, end, **self.chance.choice(kinds))
        if self.chance.random() < 0.15:
            request["gateways"] = self.some_routers(request["src"], request["dst"])
        self.submit(request)

    def add_back_to_back(self):
        """Two that cannot stand together, by their rate or by their match. Returns their edge."""
        edge = self.wall + self.chance.choice([0.3, 1.4])
        first = self.window_request(None, edge, rate_bps=55 * 10**6)
        same = {name: first[name] for name in ("src", "dst")}
        second = self.window_request(edge, edge + 2, rate_bps=54 * 10**6, **same)
        if self.chance.random() < 0.5:
            second["match"] = first["match"]
            del self.soonest_start[second["id"]]
        self.submit(first, second)
        return edge

    def move_a_window(self):
        ids = [id for id, s in sorted(self.intents.items()) if s.intent.spec.timing]
        if ids and not self.asked[id := self.chance.choice(ids)]:
            start = self.wall + self.chance.choice([0, 0.2, 3])
            times = {"start": start, "end": start + self.chance.choice([0.3, 5])}
            times = dict(self.chance.sample(sorted(times.items()), self.chance.choice([1, 2])))
            self._ask_for(id, times.get("start", math.inf), times.get("end"))
            self.change(id, self.track({id: self.intents[id].intent.spec.rate}), **times)

    def crash_at_an_edge(self):
        if self.chance.random() < 0.5:
            self.mirror()
        self._run_to_an_edge()
        self.crash(meanwhile=self.chance.choice([lambda: None, self.step_the_clock]))

    def step_the_clock_at_an_edge(self):
        self._run_to_an_edge()
        self.clock_error += self.chance.choice([-3600, -1.5, -0.02, 0.5, 3])

    def cut_at_an_edge(self):
        self._run_to_an_edge()
        self.chance.choice([self.cut, self.hang, self.break_the_store])()

    def cut_under_a_calendar(self):
        """Something else happens while the bookings of a link are being placed again."""
        for _ in range(6):
            self.add_a_window()
        self.run(0.2)
        self.chance.choice([self.cut, self.cut, self.reconfigure, self.unplug_a_host])()
        deadline = self.time + 0.2
        self.run_until(lambda: self.engine.version.displaced or self.time > deadline)
        actions = self.add_one, self.move_a_window, self.remove_one, self.cut, self.mirror
        self.chance.choice([*actions, self.crash, self.step_the_clock])()

    def _run_to_an_edge(self):
        self.end_faults()
        edge = self.add_back_to_back()
        self.run(edge - self.wall + self.chance.choice([-0.01, 0.0001, 0.002, 0.02]))

    def _ask_for(self, id, start, end):
        if id in self.soonest_start or id not in self.asked:
            self.soonest_start[id] = min(self.soonest_start.get(id, math.inf), start or 0)
        self.soonest_end[id] = min(self.soonest_end.get(id, math.inf), end or math.inf)
