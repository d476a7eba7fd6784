"""What this machine can tell of the switch ports that are on it. It needs no root."""
