"""The proof of a star as a JSON document: its writer, and a checker that shares no logic."""

FORMAT = "ryu-vswitch star certificate"
# The routings that each version can name. A certificate has the first version that suffices.
ROUTINGS = {1: {"ecmp", "two-phase"}, 2: {"ecmp", "two-phase", "shortcut", "paths"}}
