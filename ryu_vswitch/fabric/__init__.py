"""The physical fabric: discovery, hosts, desired rules and the reconciler."""
