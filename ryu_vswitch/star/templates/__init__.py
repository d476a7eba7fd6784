"""Routing templates: the paths that each pair takes, and the worst load that they put on links."""
