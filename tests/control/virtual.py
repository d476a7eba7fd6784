"""The engine on a virtual clock, where a seed decides how long every message takes.

    world = World("ring,4", seed=1)
    call = world.add({"src": "h1", "dst": "h3", "rate": "5M"})
    world.run_until(lambda: call.is_answered)

Nothing here waits or uses a thread. `observe` is called after every step.
"""

import heapq
import itertools
import random
from collections import deque
from functools import partial

from ryu_vswitch.control.engine import operations
from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.engine.engine import Engine, Lead, Load, Request
from ryu_vswitch.control.engine.storage import Stored
from ryu_vswitch.control.engine.views import Solved
from ryu_vswitch.control.jobs import quick_views
from ryu_vswitch.control.metrics import Metrics
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.errors import NotReady
from ryu_vswitch.intents.request import IntentChange, IntentRequest, parse
from ryu_vswitch.intents.slice_request import SliceChange, SliceRequest
from ryu_vswitch.intents.slices import slice_id
from ryu_vswitch.intents.store import MemoryStore
from ryu_vswitch.star import route_batch
from ryu_vswitch.topology.declared import Declarations
from tests.control.fabric import Fabric

EPOCH = 1_800_000_000.0
LONGEST_DELAY = 0.02
_VIEWS = {}


class Call:
    """A request, and its outcome once it has one."""

    def __init__(self, on_answer=None):
        self.is_answered, self.result, self.error, self.on_answer = False, None, None, on_answer

    def __call__(self, result, error):
        assert not self.is_answered, "a request was answered twice"
        self.is_answered, self.result, self.error = True, result, error
        if self.on_answer:
            self.on_answer(self)


class Process:
    """One run of a controller: the engine's shell, until it is killed."""

    def __init__(self, world):
        self.world, self.inbox, self.is_alive = world, deque(), True
        self.metrics, self.events, self._wake_at = Metrics(), [], None
        clock = Clock(world.time, world.wall)
        self.engine = Engine(world.settings, Declarations(world.network), self, self.metrics, clock)

    def post(self, event):
        if not self.inbox:
            self.world.later(self.step)
        self.inbox.append(event)

    def step(self):
        world = self.world
        if self.is_alive:
            events, self.inbox = self.inbox, deque()
            world.stepping(self, events)
            self.engine.step(events, world.time, world.wall)
            due = max(self.engine.next_step, world.time + 1e-4)
            if self._wake_at is None or not world.time < self._wake_at <= due:
                self._wake_at = due
                world.at(due, partial(self._wake, due))

    def load(self):
        def loaded(_, error):
            assert error is None, error

        self.post(Load(self.world.store.load(), {}, loaded))

    def write(self, commit):
        world = self.world

        def carry_out():
            error = world.store_error
            if self.is_alive:
                if error is None or getattr(error, "details", {}).get("outcome") == "unknown":
                    world.store.write(commit.changes)
                    world.stored(commit.changes)
                world.later(partial(self.post, Stored(commit, error)))

        world.at(world.time + world.delay() + world.store_seconds, carry_out)

    def solve(self, job):
        world, network = self.world, job.arguments[0]

        def carry_out():
            if job.function is quick_views:
                key = tuple(network.nodes.items()), tuple(network.links.values())
                _VIEWS[key] = _VIEWS.get(key) or quick_views(network)
                self.post(Solved(job, _VIEWS[key]))
            elif job.function is route_batch:
                self.post(Solved(job, route_batch(*job.arguments)))
            else:
                self.post(Solved(job, error=NotReady("the simulation runs no better solver")))

        busy = world.solver_seconds if job.worker != "views" else 0
        world.at(world.time + 3 * world.delay() + busy, lambda: self.is_alive and carry_out())

    def configure(self, message):
        self.world.configure(self, message)

    def announce(self, type, data):
        self.events.append((type, data))

    def pause(self):
        pass

    def _wake(self, due):
        if self._wake_at == due:
            self.step()


class World(Fabric):
    def __init__(self, source, seed=0, **settings):
        super().__init__(source)
        self.chance, self.settings = random.Random(seed), read_settings(settings)
        self.time, self.clock_error, self.steps = 0.0, 0.0, 0
        self.store, self.store_error, self.store_seconds = MemoryStore(), None, 0.0
        self.solver_seconds = 0.0
        self.process = None
        self._agenda, self._order = [], itertools.count()

    def __enter__(self):
        self.start()
        self.settle()
        return self

    def __exit__(self, *_):
        pass

    @property
    def wall(self):
        return EPOCH + self.time + self.clock_error

    @property
    def engine(self):
        return self.process.engine

    @property
    def intents(self):
        return self.engine.version.intents

    def now(self):
        return self.time

    def delay(self):
        return LONGEST_DELAY * self.chance.random() ** 4

    def at(self, time, action):
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def later(self, action):
        self.at(self.time + self.delay(), action)

    @property
    def post(self):
        return self.process.post

    def start(self, process=None, connect=True):
        """Lead with a new controller, or with a standby that has been mirroring the store."""
        self.process = process or Process(self)
        self.process.load()
        self.post(Lead(1))
        for name in self.switches if connect else ():
            self.connect(name)

    def kill(self):
        self.process.is_alive = False
        for switch in self.switches.values():
            if switch.channel:
                switch.channel.open = False

    def ask(self, operation, *arguments, on_answer=None):
        call = Call(on_answer)
        self.post(Request(lambda core: operation(core, *arguments), call))
        return call

    def add(self, *requests, dry_run=False, view_version=None, on_answer=None):
        parsed = [parse(IntentRequest, {"view": "bandwidth", **request}) for request in requests]
        specs = {r.id or f"i{next(self._order)}": r.to_spec() for r in parsed}
        return self.ask(operations.add_intents, specs, dry_run, view_version, on_answer=on_answer)

    def change(self, id, on_answer=None, **fields):
        change = parse(IntentChange, fields)
        return self.ask(operations.change_intent, id, change, None, False, on_answer=on_answer)

    def remove(self, id, on_answer=None):
        return self.ask(operations.remove_intents, [id], on_answer=on_answer)

    def add_slice(self, id, on_answer=None, dry_run=False, **fields):
        specs = {slice_id(id): parse(SliceRequest, fields).to_spec()}
        return self.ask(operations.add_intents, specs, dry_run, None, on_answer=on_answer)

    def change_slice(self, id, on_answer=None, **fields):
        arguments = slice_id(id), parse(SliceChange, fields), None, False
        return self.ask(operations.change_intent, *arguments, on_answer=on_answer)

    def slice(self, id):
        return self.engine.version.slices.get(slice_id(id))

    def result(self, call):
        self.run_until(lambda: call.is_answered)
        if call.error:
            raise call.error
        return call.result

    def step(self):
        self.time, _, action = heapq.heappop(self._agenda)
        action()
        self.steps += 1
        self.observe()

    def run(self, seconds):
        end = self.time + seconds
        self.at(end, lambda: None)
        self.run_until(lambda: self.time >= end, seconds + 1)

    def run_until(self, condition, seconds=60):
        """Returns the virtual seconds that it took."""
        started = self.time
        while not condition():
            assert self.time < started + seconds, f"still waiting after {seconds} s"
            self.step()
        return self.time - started

    def settle(self):
        self.run(4 * LONGEST_DELAY)
        self.run_until(lambda: self.engine.is_settled and not self.process.inbox)

    def lends(self, port_id):
        """Whether a queue takes the port's unreserved traffic. queued.py has worlds with queues."""
        return False

    def observe(self):
        pass

    def stepping(self, process, events):
        """An engine is about to take these events."""

    def stored(self, changes):
        """The store has taken these changes."""
