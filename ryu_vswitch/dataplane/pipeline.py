"""The tables and priorities of our rules. docs/architecture.md walks a packet through them."""

# Reserved traffic is dealt with entirely in table 0, so that with forwarding off it can be
# shared with an app that has lower priorities there.
INGRESS, HOSTS, ROUTES, EGRESS, FLOOD, BRANCHES, LOOKOUT = TABLES = range(7)
# Those count from `first_table`; see tables.py. Open vSwitch keeps table 254 for itself.
HIGHEST_FIRST_TABLE = 253 - LOOKOUT

# Priorities in INGRESS.
EDGE_PROBE = 60_000
PROBE = 59_000
FORGED_LABEL = 58_000
PROBE_REPLY = 57_000
TRACER = 56_500
NEIGHBOUR_DISCOVERY = 56_000
LABEL = 50_000
# These two take a sample, and have the packet looked up again.
SAMPLING = HIDDEN_FIELDS, WATCHED_SENDER = 45_000, 44_000
# One more for each field that the intent fixes and each bit of its prefixes, so that the narrower
# of two wins.
INTENT = range(40_000, 40_300)
# Below every intent, since an intent is narrower than any slice. slices.py shares them out.
SLICE = range(32_000, 40_000)
KNOWN_HOST = 30_000
ADMIT = 20_000

# Priorities in the other tables.
WATCHED, SPECIFIC, NORMAL, MISS = 300, 200, 100, 0
# In FLOOD, between the last two.
FLOODED_DISCOVERY, FLOODED_DATA = 20, 10
