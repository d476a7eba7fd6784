"""Connections to switches and their messages, over Ryu or os-ken."""
