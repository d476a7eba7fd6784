"""What a caller can ask the engine to change. Each is a request, which transactions.py runs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Optional, Union

from ryu_vswitch.control.engine import records
from ryu_vswitch.control.engine.amendment import Amendment
from ryu_vswitch.control.engine.state import State, Status
from ryu_vswitch.control.engine.transactions import (
    Procedure,
    Transactions,
    Wait,
    outcome_unknown_if_deposed,
)
from ryu_vswitch.errors import NotFound, Outdated, Refused
from ryu_vswitch.intents.admission import Admission
from ryu_vswitch.intents.model import Endpoint, Spec
from ryu_vswitch.intents.recovery import Detour, rehearse
from ryu_vswitch.intents.request import IntentChange
from ryu_vswitch.intents.slice_request import SliceChange
from ryu_vswitch.intents.slices import (
    AnySpec,
    Reservation,
    SliceSpec,
    is_slice,
    kind_and_name,
    reservation,
    title,
    with_spec,
)
from ryu_vswitch.intents.timed_request import timed
from ryu_vswitch.topology.inventory import SwitchPort
from ryu_vswitch.topology.snapshot import Snapshot

_SEARCHES, _SEARCH_SECONDS = 4, 0.3


class Placed(NamedTuple):
    """A request's intents, and the fabric that their paths are on."""

    statuses: list[Status]
    snapshot: Snapshot


def find(intent: Optional[Reservation], id: str, revision: Optional[int] = None) -> Reservation:
    if intent is None:
        raise NotFound(f"there is no {title(id)}")
    if revision not in (None, intent.revision):
        said = f"{title(id)} is now at revision {intent.revision}"
        raise Outdated(said, revision=intent.revision)
    return intent


def add_intents(
    core: Transactions, specs: Mapping[str, AnySpec], dry_run: bool, view_version: Optional[int]
) -> Procedure[Placed]:
    registry = core.state.registry
    new_specs = [spec for id, spec in specs.items() if id not in registry.intents]
    vlans = {spec.match.vlan for spec in new_specs if spec.match.vlan}
    yield from _locate(core, {name for spec in new_specs for name in spec.names}, vlans)

    def admit(admission: Admission, detours: Mapping[str, Detour]) -> None:
        now, new = core.clock.wall, list[Reservation]()
        for id, spec in specs.items():
            if id not in registry.intents:
                serial = registry.last_serial + len(new) + 1
                new.append(timed(reservation(id, spec, serial, created_at=now), now))
            elif not _is_repeat(registry.intents[id], spec):
                raise Refused(f"{title(id)} exists, with other content", cause="conflict")
        # A try that was undone has changed the version itself.
        if new and not detours and view_version not in (None, core.views.version):
            raise Outdated("the view has changed; read it again", version=core.views.version)
        admission.add([detours[i.id].applied_to(i) if i.id in detours else i for i in new])
        for id in detours:
            placed = registry.intents[id]
            registry.put(with_spec(placed, _at_rate_of(placed, specs[id])))

    with (yield from core.claim(specs.keys())):
        uses_views = any(spec.uses_views for spec in specs.values())
        statuses = yield from Amendment(core, specs.keys(), admit, uses_views).run(dry_run)
    return Placed(statuses, core.state.snapshot)


def change_intent(
    core: Transactions,
    id: str,
    change: Union[IntentChange, SliceChange],
    revision: Optional[int],
    dry_run: bool,
) -> Procedure[Placed]:
    registry = core.state.registry

    def admit(admission: Admission, detours: Mapping[str, Detour]) -> None:
        old = find(registry.intents.get(id), id, revision)
        new = with_spec(old, change.applied_to(old.spec))  # type: ignore[arg-type]
        new = change.retimed(old, new, core.clock.wall)
        if new != old:
            new = new._replace(revision=old.revision + 1)
            admission.change(old, detours[id].applied_to(new) if detours else new)
            if detours:
                registry.put(with_spec(registry.intents[id], new.spec))

    if isinstance(change, SliceChange):
        yield from _locate(core, change.names)
    with (yield from core.claim([id])):
        may_move = bool(change.bps() or getattr(change, "members", None)) or change.moves_window
        uses_views = may_move and find(registry.intents.get(id), id).spec.uses_views
        statuses = yield from Amendment(core, [id], admit, uses_views, may_move).run(dry_run)
    return Placed(statuses, core.state.snapshot)


def remove_intents(
    core: Transactions, ids: Optional[Collection[str]], revision: Optional[int] = None
) -> Procedure[list[str]]:
    """With None, all intents, and no slice. Returns those that were removed."""
    registry = core.state.registry
    claimed = [id for id in registry.intents if not is_slice(id)] if ids is None else list(ids)
    with (yield from core.claim(claimed)):
        for id in ids or ():
            find(registry.intents.get(id), id, revision)
        removed = [id for id in claimed if id in registry.intents]
        yield from core.store_first({records.key_of(id): None for id in removed})
        core.rerouting.replace(dict.fromkeys(removed))
        core.state.unsaved.difference_update(map(records.key_of, removed))
        core.news.update(dict.fromkeys(removed, "removed"))
        yield from core.settle(set(removed))
    return removed


def set_capacity(core: Transactions, name: str, bps: Optional[int]) -> Procedure[dict[str, Any]]:
    state, overrides = core.state, core.state.capacities.overrides
    with (yield from _claim_fabric(core)):
        if not _port_named(state, name) and (bps is not None or name not in overrides):
            raise NotFound(f"there is no port {name!r}")
        yield from core.store_first({(records.CAPACITY, name): records.capacity_record(bps)})
        overrides.pop(name, None)
        overrides.update({} if bps is None else {name: bps})
        yield from _follow_fabric(core)
    port = _port_named(state, name)
    capacity, source = state.capacities.of_port(state.discovery, port) if port else (0, "port")
    return {"port": name, "capacity_bps": capacity, "capacity_source": source}


def drain(core: Transactions, name: str, dry_run: bool) -> Procedure[dict[str, Any]]:
    state, registry = core.state, core.state.registry
    with (yield from _claim_fabric(core)):
        # Only then is it known who is on the links.
        yield Wait(lambda: not registry.displaced)
        known = {*state.drains, *state.snapshot.dpids, *state.snapshot.port_links}
        if name not in known and not _port_named(state, name):
            raise NotFound(f"there is no switch, port or link {name!r}")
        key = _drain_key(state, name)
        if not dry_run:
            yield from core.store_first({(records.DRAIN, key): {}})
        network = state.take_snapshot(state.drains | {key}).bookable
        hit = registry.on_links(registry.ledger.beyond(network.capacities()))
        intents: Mapping[str, Reservation] = registry.intents
        if dry_run:
            detours = core.rerouting.recovery.detours
            intents = yield from core.in_turns(
                rehearse(registry, network, _names_as_now(state), detours)
            )
        else:
            state.drains |= {key}
            yield from _follow_fabric(core)
    after = [intents[id] for id in hit if id in intents]
    after.sort(key=lambda intent: intent.serial)
    answer = {"target": name, **_outcomes([each for each in after if not is_slice(each.id)])}
    slices = [each for each in after if is_slice(each.id)]
    return {**answer, "slices": _outcomes(slices)} if slices else answer


def _outcomes(hit: Sequence[Reservation]) -> dict[str, Any]:
    named = [(kind_and_name(each.id)[1], each) for each in hit]
    return {
        "moved": [name for name, each in named if each.legs],
        "suspended": [{"id": name, "reason": each.reason} for name, each in named if not each.legs],
    }


def undrain(core: Transactions, name: str) -> Procedure[None]:
    state = core.state
    with (yield from core.claim([_FABRIC])):
        key = _drain_key(state, name)
        if key not in state.drains:
            raise NotFound(f"{name!r} is not drained")
        yield from core.store_first({(records.DRAIN, key): None})
        state.drains -= {key}
        yield from _follow_fabric(core)


# What changes of capacities and drains claim. No id of an intent or slice starts with a slash.
_FABRIC = "/fabric"


def _is_repeat(intent: Reservation, asked: AnySpec) -> bool:
    """The order of a slice's members means nothing, and a JSON object or a set does not keep it."""
    has = intent.spec
    if isinstance(asked, SliceSpec) and isinstance(has, SliceSpec):
        is_same = set(asked.members) == set(has.members)
        return is_same and asked._replace(members=has.members) == has
    return has == _at_rate_of(intent, asked)


def _at_rate_of(intent: Reservation, asked: AnySpec) -> AnySpec:
    """A transfer leaves its rate to admission."""
    if isinstance(asked, Spec) and isinstance(intent.spec, Spec) and asked.volume:
        return asked._replace(rate=intent.spec.rate)
    return asked


def _follow_fabric(core: Transactions) -> Procedure[None]:
    yield from core.settle(core.rerouting.follow(core.claimed, core.clock.now, True))
    with outcome_unknown_if_deposed(lambda: True):
        yield Wait(lambda: not core.state.registry.displaced)


def _names_as_now(state: State) -> Callable[[str], Endpoint]:
    """`resolve` for work that takes several steps, in which hosts may move."""
    endpoints = dict(state.endpoints)

    def resolve(name: str) -> Endpoint:
        if name not in endpoints:
            raise NotFound(f"{name} is away")
        return endpoints[name]

    return resolve


def _claim_fabric(core: Transactions) -> Procedure[Any]:
    """A switch that has just been lost counts as usable, but traffic moved there finds no rules."""
    absent, timeout = core.presence.absent, core.state.settings.switch_timeout
    yield Wait(lambda: not absent or absent.isdisjoint(core.presence.absent), 2 * timeout)
    return (yield from core.claim([_FABRIC]))


def _locate(core: Transactions, names: Iterable[str], vlans: Iterable[int] = ()) -> Procedure[None]:
    """Probe for the hosts that these names stand for, and wait a moment for silent ones."""
    is_sought = core.state.directory.addresses_to_probe
    sought = [name for name in names if name not in core.state.endpoints and is_sought(name)]

    def all_found() -> bool:
        while sought and not is_sought(sought[-1]):
            sought.pop()
        return not sought

    for _ in range(_SEARCHES):
        if sought:
            core.prober.search(sought, vlans)
            yield Wait(all_found, _SEARCH_SECONDS)


def _drain_key(state: State, name: str) -> str:
    """A link has several names; one that is drained already goes by the name it was given."""
    for link, *_ in state.snapshot.port_links.values():
        names = {link.id, link.reverse, link.source_port, link.target_port}
        if name in names and name not in state.drains:
            return min(state.drains & names, default=name)
    return name


def _port_named(state: State, name: str) -> Optional[SwitchPort]:
    switches = state.discovery.switches.values()
    return next((port for s in switches for port in s.ports.values() if port.name == name), None)
