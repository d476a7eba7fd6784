"""When the star is solved again for what is left."""

from types import SimpleNamespace

from ryu_vswitch.control.engine.views import Solved, Views
from ryu_vswitch.network import load_network
from tests.star.loads import loaded_desk, shares


def test_the_available_rates_rise_even_if_bookings_are_never_quiet():
    network, clock, jobs = load_network("leafspine,4,3,3"), SimpleNamespace(now=0, wall=0), []
    views = Views(clock, jobs.append, 60)
    views.follow(network)
    views.start_jobs(network.capacities())
    job = jobs.pop()
    views.solved(Solved(job, job.function(*job.arguments)))
    free = loaded_desk(network, views.stars[0], 0, 6).registry.ledger.free
    at_once, solves = shares(network, views.stars[0], free)[0], 0
    for _ in range(30):
        clock.now += 0.1
        views.follow(network)
        while jobs:
            job, solves = jobs.pop(), solves + 1
            views.solved(Solved(job, job.function(*job.arguments)))
        views.start_jobs(free)
    assert shares(network, views.stars[0], free)[0] > 1.1 * at_once
    assert solves == 1 and not views.settled
