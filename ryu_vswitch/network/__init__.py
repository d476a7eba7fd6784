"""The graph model, units, file formats and generators."""
