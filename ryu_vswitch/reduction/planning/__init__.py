"""Capacity planning: the same graph with the least capacities."""
