"""The process behind `serving`. Each line on standard input clears it, and their end ends it."""

import eventlet

eventlet.monkey_patch(thread=False)  # As Ryu does.

import json  # noqa: E402
import logging  # noqa: E402
import sys  # noqa: E402

from eventlet.hubs import trampoline  # noqa: E402

from ryu_vswitch.api import limits  # noqa: E402
from ryu_vswitch.api.server import ApiServer  # noqa: E402
from tests.control.simulated import Simulation  # noqa: E402


def clear(service):
    for intent in service.intents()["intents"]:
        service.remove_intent(intent["id"])
    for slice in service.slices()["slices"]:
        service.remove_slice(slice["id"])
    for name in service.drains()["drains"]:
        service.undrain(name)
    for edge in service.topology()["edges"]:
        if edge["capacity_source"] == "api" and edge["source_port"] != "host":
            service.set_capacity(edge["source_port"], None)


def main(source, other_limits, settings):
    logging.basicConfig(level=logging.ERROR)
    vars(limits).update(other_limits)
    simulation = Simulation(source, **settings)
    simulation.start(settle=False)
    try:
        server = ApiServer(simulation.service)
        simulation.settle()
        serving = eventlet.spawn(server.serve)
        while True:
            print("ready", flush=True)
            trampoline(sys.stdin, read=True)
            if not sys.stdin.readline():
                break
            clear(simulation.service)
        server.close()
        serving.wait()
    finally:
        simulation.stop()


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
