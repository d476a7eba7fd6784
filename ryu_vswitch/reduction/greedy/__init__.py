"""The paper's greedy trade-off between added capacity and the size of a view."""
