"""How other apps' rules fare beside ours on one switch. Tables have the switch's numbers here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from ryu_vswitch.dataplane.entries import CONTROLLER, Fields, Rule
from ryu_vswitch.dataplane.outranking import is_never_reserved
from ryu_vswitch.dataplane.packets import bits, packets_of
from ryu_vswitch.dataplane.pipeline import SAMPLING


class Clash(Enum):
    # Our rules take every frame that theirs could match, on every port in use.
    SHADOWED = "shadowed"
    # Theirs drops, and ours forward some of that traffic first.
    BYPASSED = "bypassed"
    # Their table-miss rule stands in the place of ours, and none of theirs passes traffic on.
    DEAD_END = "dead end"
    # Theirs sends traffic out of a port before it has come to the meter for unreserved traffic.
    UNMETERED = "unmetered"


class Finding(NamedTuple):
    clash: Clash
    theirs: Rule


def find_clashes(
    ours: Iterable[Rule], theirs: Sequence[Rule], isolates: bool = False
) -> list[Finding]:
    """The rules of `theirs` that cannot do their job, or that keep `ours` from doing theirs."""
    shared: dict[int, list[Rule]] = {rule.table: [] for rule in theirs}
    for rule in ours if shared else ():
        # A clause of a conjunction takes no packet by itself.
        if rule.table in shared and not any(a[0] == "conjunction" for a in rule.actions):
            shared[rule.table].append(rule)
    tables = {number: _OurTable(rules) for number, rules in shared.items()}
    passing_on = {rule.table for rule in theirs if rule.goto is not None}
    findings = []
    for rule in theirs:
        table = tables[rule.table]
        if _is_table_miss(rule) and table.passes_on and rule.table not in passing_on:
            findings.append(Finding(Clash.DEAD_END, rule))
        elif table.shadows(rule):
            findings.append(Finding(Clash.SHADOWED, rule))
        elif _drops(rule) and not _is_table_miss(rule) and table.forwards_some_of(rule):
            findings.append(Finding(Clash.BYPASSED, rule))
        elif (
            isolates
            and not rule.meter
            and _sends_out(rule)
            and not is_never_reserved(packets_of(rule.match))
        ):
            findings.append(Finding(Clash.UNMETERED, rule))
    return findings


def describe_clashes(by_switch: Mapping[str, Sequence[Finding]]) -> list[str]:
    """One warning for each kind of clash in the fabric, with an example and the remedy."""
    warnings = []
    for clash in Clash:
        found = [
            (switch, finding.theirs)
            for switch, findings in by_switch.items()
            for finding in findings
            if finding.clash is clash
        ]
        if found:
            # A drop that does not hold matters most.
            switch, rule = min(found, key=lambda each: (not _drops(each[1]), each[0]))
            more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
            warnings.append(f"another app's rule on {switch}, {rule}{more}, {_advice(clash, rule)}")
    return warnings


def _advice(clash: Clash, rule: Rule) -> str:
    ahead = f"set first_table={rule.table + 1} to run that app ahead of us"
    if clash is Clash.BYPASSED:
        return f"does not hold for the traffic that our rules take first: {ahead}"
    if clash is Clash.UNMETERED:
        return (
            "sends traffic out past our meters, where it can crowd out intents: "
            "have that app leave forwarding to us, or give its rule a meter"
        )
    if clash is Clash.DEAD_END:
        return (
            "keeps all traffic from our tables, so no intent is enforced there: "
            f"have that app pass traffic on with goto_table:{rule.table + 1}, "
            "or, if it does the forwarding, set first_table=0 and forwarding=false"
        )
    instead = "" if _drops(rule) else ", or forwarding=false if it does the forwarding"
    return f"can never match, since our rules come first: {ahead}{instead}"


class _OurTable:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.passes_on = any(_is_table_miss(rule) and rule.goto is not None for rule in rules)
        self._forwarding = [rule for rule in rules if _forwards(rule)]
        # As in a switch's classifier: a hash table for each set of fields that are matched exactly.
        self._by_shape: dict[tuple[str, ...], dict[Fields, list[Rule]]] = defaultdict(dict)
        self._ports: set[int] = set()
        for rule in rules:
            exact = tuple(field for field in rule.match if not isinstance(field[1], tuple))
            self._by_shape[tuple(name for name, _ in exact)].setdefault(exact, []).append(rule)
            self._ports.update(value for name, value in exact if name == "in_port")
        self._projections: dict[frozenset[str], dict[Fields, int]] = {}

    def shadows(self, theirs: Rule) -> bool:
        match = dict(theirs.match)
        ports = [match["in_port"]] if "in_port" in match else self._ports
        return bool(ports) and all(
            self._takes_all({**match, "in_port": port}, theirs.priority) for port in ports
        )

    def forwards_some_of(self, theirs: Rule) -> bool:
        match = dict(theirs.match)
        return any(
            priority > theirs.priority and all(_overlap(value, match[n]) for n, value in ours)
            for ours, priority in self._projected(frozenset(match)).items()
        )

    def _takes_all(self, match: Mapping[str, Any], priority: int) -> bool:
        return any(
            rule.priority > priority
            and all(name in match and _covers(value, match[name]) for name, value in rule.match)
            for shape, rules in self._by_shape.items()
            for rule in rules.get(tuple((name, match.get(name)) for name in shape), ())
        )

    def _projected(self, names: frozenset[str]) -> dict[Fields, int]:
        """Our forwarding rules cut down to these fields, each with its highest priority."""
        if names not in self._projections:
            highest = self._projections[names] = {}
            for rule in self._forwarding:
                part = tuple(field for field in rule.match if field[0] in names)
                highest[part] = max(rule.priority, highest.get(part, 0))
        return self._projections[names]


def _is_table_miss(rule: Rule) -> bool:
    return rule.priority == 0 and not rule.match


def _drops(rule: Rule) -> bool:
    return not rule.actions and rule.goto is None


def _sends_out(rule: Rule) -> bool:
    return any(a[0] in ("output", "group") and a != ("output", CONTROLLER) for a in rule.actions)


def _forwards(rule: Rule) -> bool:
    if rule.priority in SAMPLING:
        return False
    return rule.goto is not None or any(a != ("output", CONTROLLER) for a in rule.actions)


def _covers(wide: Any, narrow: Any) -> bool:
    return wide == narrow or (_overlap(wide, narrow) and not bits(wide)[1] & ~bits(narrow)[1])


def _overlap(first: Any, second: Any) -> bool:
    if not isinstance(first, tuple) and not isinstance(second, tuple):
        return bool(first == second)
    (a, a_mask), (b, b_mask) = bits(first), bits(second)
    return not (a ^ b) & a_mask & b_mask
