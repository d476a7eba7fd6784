"""Checkers: proofs of a view, counterexamples to it, and the Braess edges that rest on them."""
