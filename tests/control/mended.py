"""Faults that the engine's design rules out, each as a patch that puts it back.

The simulation has to find every one of them, or its checks would be worth little.
"""

from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest.mock import patch

from ryu_vswitch.control.engine import amendment
from ryu_vswitch.control.engine.amendment import Amendment
from ryu_vswitch.control.engine.connections import Connections
from ryu_vswitch.control.engine.engine import Engine
from ryu_vswitch.control.engine.rerouting import Rerouting
from ryu_vswitch.dataplane import reconciler
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.dataplane.reservations import Reservations
from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents import overlap
from ryu_vswitch.intents.admission import Admission

FAULTS = {}


class Fault(NamedTuple):
    put_back: Callable
    # The action that is likeliest to show it, and words of the check that then fails.
    action: str
    symptom: str


def fault(action, symptom):
    def register(patches):
        @contextmanager
        def put_back():
            with ExitStack() as stack:
                for owner, name, wrap in patches():
                    stack.enter_context(patch.object(owner, name, wrap(getattr(owner, name))))
                yield

        FAULTS[patches.__name__] = Fault(put_back, action, symptom)

    return register


@fault("cut_beside_a_hung_switch", "not on its way")
def hung_bystander():
    """Nothing is sent while any switch has a batch to confirm."""

    def in_lockstep(take_batches):
        def wrapped(self):
            is_waiting = any(tables.in_flight for tables in self._tables.values())
            return iter(()) if is_waiting else take_batches(self)

        return wrapped

    yield Reconciler, "take_batches", in_lockstep


@fault("cut_beside_a_solver", "which is cut")
def solver_freezes_rerouting():
    """Faults are not followed while a request waits for a solver."""
    jobs = []

    def noting(job_class):
        return lambda *arguments: jobs.append(job_class(*arguments)) or jobs[-1]

    def frozen(follow):
        def wrapped(self, claimed, at, reconfigured=False):
            is_waiting = claimed and any(not job.outcome for job in jobs[-1:]) and not reconfigured
            return set() if is_waiting else follow(self, claimed, at, reconfigured)

        return wrapped

    yield amendment, "Job", noting
    yield Rerouting, "follow", frozen


@fault("add_icmp", "active and not enforced")
def twin_matches():
    yield overlap, "ICMPV6", lambda _: -1
    yield Reservations, "_own_rules", lambda _: lambda *_: None


@fault("resize_a_suspended_one", "without admission")
def resize_while_suspended():
    def unchecked(change):
        return lambda self, old, new: (
            change(self, old, new) if old.legs else self._registry.put(new)
        )

    yield Admission, "change", unchecked


@fault("connect_a_twin", "displaced")
def same_dpid_twice():
    def displacing(connected):
        def wrapped(self, event):
            if holder := self.by_dpid.get(event.channel.dpid):
                self.drop(holder.channel)
            connected(self, event)

        return wrapped

    yield Connections, "connected", displacing


@fault("audit_under_requests", "for damage")
def audit_beside_the_owner():
    """A reading is believed even of entries that changed while it was made."""

    def racing(adopt):
        def wrapped(self, dpid, found):
            self._tables[dpid].sent_meanwhile = set()
            return adopt(self, dpid, found)

        return wrapped

    yield Reconciler, "adopt", racing


@fault("ask_beside_a_broken_store", "its answers allow only")
def rollback_misses_oserror():
    def choosy(undo):
        return lambda self, *a: undo(self, *a) if isinstance(a[-1], VSwitchError) else iter(())

    yield Amendment, "_undo", choosy


@fault("crash_during_a_detour", "'s packets for")
def label_reused_after_a_kill():
    yield Reconciler, "is_left_over", lambda _: lambda *_: False
    yield reconciler, "_destinations_set", lambda _: lambda _: ()


@fault("ask_beside_a_full_table", "another way had room")
def full_table_has_no_detour():
    yield amendment, "around", lambda around: lambda *a: around(*a)._replace(switches=frozenset())


@fault("lose_the_switches_to_a_standby", "give way")
def leader_without_switches():
    yield Engine, "is_stranded", lambda _: False
