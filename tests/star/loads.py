"""Seeded loads of real intents, and what a star shows under them. The benchmark uses these too."""

import random
from contextlib import suppress

from ryu_vswitch.errors import Refused
from tests.intents.fabrics import Desk
from tests.star.fabrics import filling_batch


def unbooked(network, star, free):
    """The guaranteed send and receive rates, less what is booked at each port."""
    return [
        {
            port.name: max(0, rates[port.name] - network.links[link].capacity + free[link])
            for port in network.ports()
            for link in [port[3 + side]]
        }
        for side, rates in enumerate((star.send, star.receive))
    ]


def shares(network, star, free):
    """Each available rate as a share of the unbooked one, lowest first."""
    sides = zip(star.available(free), unbooked(network, star, free))
    return sorted(shown[port] / most[port] for shown, most in sides for port in most if most[port])


def loaded_desk(network, star, seed, count):
    """Each intent takes 20 to 65% of what its two ports have unbooked.

    With an odd seed, every other one is protected, and so books a second path too.
    """
    desk, rng = Desk(network), random.Random(seed)
    desk.scene.star, desk.scene.templates = lambda: star, lambda: [star]
    for number in range(count):
        send, receive = unbooked(network, star, desk.registry.ledger.free)
        near, far = rng.sample(network.ports(), 2)
        rate = max(1, int(min(send[near.name], receive[far.name]) * rng.uniform(0.2, 0.65)))
        fields = {"protect": True} if seed % 2 and number % 2 else {"view": "star"}
        with suppress(Refused):
            desk.reserve(near.terminal, far.terminal, rate, **fields)
    return desk


def admit_full_batches(desk, star, styles, **fields):
    """Admit, and take back, batches that use up the available rates. Refused if one is not."""
    network, guaranteed = desk.registry.network, desk.scene.star()
    desk.scene.templates = lambda: [star, guaranteed]
    rates = star.available(desk.registry.ledger.free)
    for style in styles:
        batch = filling_batch(network, star, rates, random.Random(0), style)
        asked = [{"src": a, "dst": b, "rate_bps": x, "view": "star", **fields} for a, b, x in batch]
        intents = desk.add(*asked)
        desk.check()
        for intent in intents:
            desk.remove(intent.id)
