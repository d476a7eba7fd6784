"""The `ryu-vswitch` command."""
