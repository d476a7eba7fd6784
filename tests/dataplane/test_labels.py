import pytest

from ryu_vswitch.dataplane.labels import LABELS, Hop, Labels
from ryu_vswitch.dataplane.reconciler import Reconciler
from ryu_vswitch.errors import Refused

MAC, INGRESS = "00:00:00:00:00:01", Hop(9, 1, 2)


@pytest.fixture
def reconciler():
    return Reconciler(lambda: None)


def sizes(reconciler):
    return [reconciler.size(dpid) for dpid in (1, 2, 3)]


def test_paths_that_end_alike_share_rules_until_the_last_is_gone(reconciler):
    labels, end = Labels(reconciler, lambda rule: rule), Hop(3, 1, 2)
    claims = [
        labels.claim((INGRESS, start, end), MAC)
        for start in (Hop(1, 1, 2), Hop(1, 1, 2), Hop(2, 1, 2))
    ]
    seen = [sizes(reconciler)]
    for claim in claims:
        labels.release(claim)
        seen.append(sizes(reconciler))
    assert seen == [[1, 1, 1], [1, 1, 1], [0, 1, 1], [0, 0, 0]]


def test_a_link_out_of_labels_refuses_cleanly_and_limits_no_other(reconciler):
    labels = Labels(reconciler, lambda rule: rule)
    claims = [
        labels.claim(
            (
                INGRESS,
                Hop(1, 1, port),
            ),
            MAC,
        )
        for port in LABELS
    ]
    assert sorted(claim.label for claim in claims) == list(LABELS)
    with pytest.raises(Refused, match="no path label left"):
        labels.claim((INGRESS, Hop(1, 1, 9999), Hop(2, 1, 1)), MAC)
    assert sizes(reconciler) == [len(LABELS), 0, 0]
    assert labels.claim(
        (
            INGRESS,
            Hop(1, 2, 9999),
        ),
        MAC,
    )


def test_a_label_is_not_used_again_at_once(reconciler):
    labels = Labels(reconciler, lambda rule: rule)
    first = labels.claim(
        (
            INGRESS,
            Hop(1, 1, 2),
        ),
        MAC,
    )
    labels.release(first)
    assert (
        labels.claim(
            (
                INGRESS,
                Hop(1, 1, 3),
            ),
            MAC,
        ).label
        != first.label
    )
