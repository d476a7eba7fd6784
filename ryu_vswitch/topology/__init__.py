"""What was discovered: switches, links, hosts and capacities. No I/O."""
