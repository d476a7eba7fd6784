"""One module for each file format. Each returns a ParsedGraph, and `build` makes it a Network."""
