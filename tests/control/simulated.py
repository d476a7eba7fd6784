"""A real Controller on simulated switches, for what needs no Open vSwitch and no root.

with Simulation("fattree,4") as simulation:
    simulation.service.add_intents([{"src": "h1", "dst": "h16", "rate": "5M"}])
    assert simulation.deliveries("h1", "h16") == ["h16"]

It runs on eventlet's hub, so it only advances while the calling thread waits through eventlet.
"""

import time

import eventlet

from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.intents.store import MemoryStore
from ryu_vswitch.topology.declared import Declarations
from tests.control.fabric import Fabric

# Starting a worker takes longer than most tests, so idle ones pass to the next controller.
IDLE_WORKERS = {}


def wait_for(condition, what, timeout=240):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        eventlet.sleep(0.005)


class Simulation(Fabric):
    now, later = staticmethod(time.monotonic), staticmethod(eventlet.spawn_n)

    def __init__(self, source, store=None, **settings):
        super().__init__(source)
        self.store = store or MemoryStore()
        self.settings = read_settings(settings)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, settle=True):
        self.controller = Controller(self.settings, Declarations(self.network))
        self.post = self.controller.post
        self.controller.workers.update(IDLE_WORKERS)
        IDLE_WORKERS.clear()
        self.service = Service(self.controller, "simulated")
        self.controller.lead(self.store)
        self.controller.start()
        for name in self.switches:
            self.connect(name)
        if settle:
            self.settle()

    def stop(self):
        workers = self.controller.workers
        for name, worker in list(workers.items()):
            if worker._process and not worker._turn.locked():
                IDLE_WORKERS[name] = workers.pop(name)
        self.controller.close()
        for switch in self.switches.values():
            switch.channel.close()

    def restart(self, **settings):
        """A new controller on the records and the switches that the old one leaves."""
        records = self.store.load()
        self.stop()
        self.store = MemoryStore()
        self.store.write({(k, key): doc for k in records for key, doc in records[k].items()})
        self.settings = self.settings.model_copy(update=settings)
        self.start()

    def settle(self, timeout=240):
        calm = 0

        def calm_for_a_while():
            nonlocal calm
            calm = calm + 1 if self.controller.settled else 0
            return calm > 2

        wait_for(calm_for_a_while, "the controller to settle", timeout)
