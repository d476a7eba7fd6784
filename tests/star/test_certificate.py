import contextlib
import copy
import json
import random
from functools import cache
from pathlib import Path
from unittest import mock

import networkx as nx
import pytest

from ryu_vswitch.errors import BadInput, Refused
from ryu_vswitch.network import from_networkx, load_network
from ryu_vswitch.star import best_star, check_certificate, quick_star, residual_star
from tests.star.fabrics import M, beyond_hubs, fabric

NETWORKS = {
    "two-phase": from_networkx(nx.petersen_graph(), M),
    "ecmp": fabric([("a", "b", M), ("b", "c", M)], [(switch, 5 * M) for switch in "abc"]),
    "merges": fabric([("a", "b", M), ("a", "x", M), ("x", "b", M)], [("a", 2 * M), ("b", 2 * M)]),
}
KINDS = [*NETWORKS, "shortcut", "paths"]


@cache
def _proved(kind):
    if kind in NETWORKS:
        return NETWORKS[kind], best_star(NETWORKS[kind]).certificate()
    network, free = beyond_hubs(kind)
    star = (quick_star if kind == "paths" else best_star)(network)
    # With merges, the proof would list every pair's paths, whatever the routing.
    with mock.patch("ryu_vswitch.star.problem.sound_merges", lambda *_: []):
        proof = residual_star(network, star, free, 3).certificate(free)
    return network.with_capacities(free), proof


def proof_of(kind):
    network, proof = _proved(kind)
    proof = copy.deepcopy(proof)
    check_certificate(network, proof)
    (piece,) = proof["pieces"]
    assert piece["merges"] if kind == "merges" else piece["routing"] == kind
    assert proof["version"] == (1 if kind in NETWORKS else 2)
    return network, proof, piece


def test_certificates_that_the_first_release_wrote_still_hold():
    stored = json.loads(Path(__file__).with_name("certificates_v1.json").read_text())
    for source, proof in stored.items():
        proven = check_certificate(load_network(source), proof)
        assert proven.send == pytest.approx(best_star(load_network(source)).send, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_proof_fails_on_a_thinner_fabric(kind):
    network, proof, _ = proof_of(kind)
    inner = [x for x in network.links.values() if all(map(network.is_switch, x[1:3]))]
    thinner = network.with_capacities({link.id: link.capacity * 999 // 1000 for link in inner})
    with pytest.raises(Refused, match=r"may carry \d+ bit/s, but has"):
        check_certificate(thinner, proof)


@pytest.mark.parametrize("kind", KINDS)
def test_raised_figures_fail(kind):
    network, proof, piece = proof_of(kind)
    for port in piece["ports"]:
        port["send_bps"] += 1000
    with pytest.raises(Refused, match=r"may carry|line rate"):
        check_certificate(network, proof)


@pytest.mark.parametrize(
    ("kind", "fault"), [("two-phase", "unit flow"), ("ecmp", "understate"), ("paths", "understate")]
)
def test_every_weight_is_needed(kind, fault):
    network, proof, piece = proof_of(kind)
    weights = [
        (arc[s], node) for arc in piece["arcs"] for s in ("send", "receive") for node in arc[s]
    ]
    assert weights
    for table, node in weights[:40]:
        table[node] -= 1
        with pytest.raises(Refused, match=fault):
            check_certificate(network, proof)
        table[node] += 1


@pytest.mark.parametrize(
    ("kind", "change", "fault"),
    [
        ("ecmp", lambda piece: piece["ports"].pop(), "says nothing of port"),
        ("ecmp", lambda piece: piece["ports"].append(piece["ports"][0]), "listed twice"),
        ("ecmp", lambda piece: piece["arcs"].append(piece["arcs"][0]), "listed twice"),
        ("ecmp", lambda piece: piece.update(arcs=[], splits=[]), "cannot reach"),
        ("ecmp", lambda piece: piece.update(merges=[["a", "c"]]), "may carry"),
        ("ecmp", lambda piece: piece["arcs"][0].update(target="h1"), "no switch 'h1'"),
        ("two-phase", lambda piece: piece.update(hubs={}), "do not sum to one"),
        ("merges", lambda piece: piece["merges"].append(piece["merges"][0]), "not two groups"),
        ("shortcut", lambda piece: piece["flows"].reverse(), "same arcs"),
        ("shortcut", lambda piece: [x["send"].clear() for x in piece["flows"]], "unit flow"),
        ("shortcut", lambda piece: piece["arcs"][0].update(send={}, receive={}), "understate"),
        ("paths", lambda piece: piece["pairs"].pop(), "cannot reach"),
        ("paths", lambda piece: piece["pairs"][0]["paths"][0]["arcs"].pop(), "does not lead"),
        ("paths", lambda piece: piece["pairs"][0]["paths"][0]["arcs"].append(99), "does not lead"),
    ],
)
def test_a_false_proof_is_refused_with_its_fault(kind, change, fault):
    network, proof, piece = proof_of(kind)
    change(piece)
    with pytest.raises(Refused, match=fault):
        check_certificate(network, proof)


def test_malformed_documents_are_bad_input():
    network, proof, piece = proof_of("ecmp")
    for document, fault in ([], "not a star certificate"), ({**proof, "version": 3}, "version 3"):
        with pytest.raises(BadInput, match=fault):
            check_certificate(network, document)
    with pytest.raises(BadInput, match="version 1 has no paths routing"):
        check_certificate(network, {**proof_of("paths")[1], "version": 1})
    piece["arcs"][0]["scale"] = 2**62
    with pytest.raises(BadInput, match="scale of its own"):
        check_certificate(network, proof)
    piece["ports"][0]["send_bps"] = 1.5
    with pytest.raises(BadInput, match=r"pieces\.0\.ports\.0\.send_bps"):
        check_certificate(network, proof)


@pytest.mark.parametrize("kind", [*NETWORKS, "paths"])
def test_a_damaged_proof_never_crashes_the_check_or_proves_more(kind):
    network, proof, _ = proof_of(kind)
    honest, rng = check_certificate(network, proof), random.Random(0)
    for _ in range(120):
        parent = damaged = copy.deepcopy(proof)
        key = "pieces"
        while isinstance(parent[key], (dict, list)) and parent[key] and rng.random() < 0.9:
            parent = parent[key]
            key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = rng.choice([None, -1, 0, 1, 2**70, "a", "x", "ecmp", [], {}, {"a": 1}])
        with contextlib.suppress(BadInput, Refused):
            proven = check_certificate(network, damaged)
            assert all(proven.send[port] <= honest.send[port] for port in honest.send)
