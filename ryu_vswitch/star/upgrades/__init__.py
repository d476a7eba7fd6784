"""Planning which links to widen, for line rate or within a budget."""
