"""The examples of the OpenAPI document. The tests send each request, and validate each answer."""

from __future__ import annotations

from typing import Any

# By the name of the handler, then by title.
REQUESTS: dict[str, dict[str, Any]] = {
    "add_intents": {
        "one": {"id": "backup", "src": "h1", "dst": "h2", "rate": "20Mbps"},
        "narrow": {
            "src": "10.0.0.1",
            "dst": "10.0.0.2",
            "rate": "5Mbps",
            "match": {"proto": "udp", "dst_port": 5001},
            "ttl": 600,
        },
        "window": {"src": "h4", "dst": "h2", "rate": "10Mbps", "start": "+10m", "end": "+2h"},
        "batch": [
            {"src": "h2", "dst": "h3", "rate_bps": 10_000_000, "protect": True},
            {"src": "h3", "dst": "h1", "rate": "10Mbps", "max_hops": 3},
        ],
        # Last, since it takes all the room that is left on its path.
        "transfer": {"src": "h4", "dst": "h3", "volume": "2 GB", "end": "+8h"},
    },
    "change_intent": {"resize": {"rate": "30Mbps"}, "renew": {"ttl": 600}, "end": {"end": "+1h"}},
    "add_slice": {
        "equal": {"id": "job7", "members": ["h1", "h2", "h3"], "rate": "10Mbps"},
        "unequal": {
            "members": {"h1": {"send": "20Mbps", "receive": "5Mbps"}, "h4": "10Mbps"},
            "match": {"proto": "tcp"},
        },
    },
    "change_slice": {
        "resize": {"rate": "15Mbps"},
        "join and leave": {"members": {"h4": "10Mbps", "h2": None}},
    },
    "set_capacity": {"with a unit": {"capacity": "100Mbps"}},
}

PATH_PARAMETERS = {
    "link": "s1-eth2",
    "id": "backup",
    "kind": "star",
    "port": "s1-eth2",
    "name": "s4",
}

_INTENT = {
    "id": "backup",
    "state": "active",
    "reason": None,
    "src": "h1",
    "dst": "h2",
    "rate_bps": 20_000_000,
    "max_rate_bps": None,
    "borrows": False,
    "match": {},
    "bidirectional": False,
    "view": "star",
    "path": None,
    "split": "auto",
    "protect": False,
    "protected": False,
    "priority": 0,
    "ttl": None,
    "start": None,
    "end": None,
    "volume_bytes": None,
    "avoid": [],
    "via": [],
    "max_hops": None,
    "gateways": [],
    "paths": [
        {
            "nodes": ["h1", "s1", "s2", "h2"],
            "links": ["host:s1-eth1", "s1-eth2:s2-eth2", "s2-eth1:host"],
            "rate_bps": 20_000_000,
        }
    ],
    "backup_paths": [],
    "max_connection_bps": 20_000_000,
    "revision": 1,
    "created_at": 1_800_000_000.0,
    "expires_at": None,
    "usage": {"rate_bps": 0, "bytes": 0, "packets": 0, "dropped_bytes": 0, "dropped_packets": 0},
    "warnings": [],
}

# By the name of the schema.
ANSWERS: dict[str, Any] = {
    "Intent": _INTENT,
    "Star": {
        "kind": "star",
        "version": 7,
        "start": None,
        "end": None,
        "method": "ecmp",
        "final": True,
        "parts": 1,
        "limiting_links": [],
        "ports": [
            {
                "port": "s1-eth1",
                "hosts": ["h1"],
                "part": 0,
                "line_rate_bps": 95_000_000,
                "guaranteed_send_bps": 95_000_000,
                "guaranteed_receive_bps": 95_000_000,
                "available_send_bps": 75_000_000,
                "available_receive_bps": 95_000_000,
            }
        ],
    },
    "Capacity": {"port": "s1-eth2", "capacity_bps": 100_000_000, "capacity_source": "api"},
    "Drained": {"target": "s4", "moved": ["backup"], "suspended": []},
}

BANDWIDTH_REFUSAL = {
    "detail": "80 Mbit/s from h1 to h2 does not fit: port s1-eth1 can send 75 Mbit/s more",
    "cause": "bandwidth",
    "max_rate_bps": 75_000_000,
    "bottleneck": {
        "links": ["host:s1-eth1"],
        "port": "s1-eth1",
        "description": "port s1-eth1 can send 75 Mbit/s more",
    },
    "other_view": None,
}
