"""The proof of a star as a JSON document: its writer, and a checker that shares no logic."""

FORMAT = "ryu-vswitch star certificate"
VERSION = 1
