"""The rules, groups and meters that the switches should hold, and the reconciler. No I/O."""
