"""The paper's evaluation and its families of graphs. The controller uses none of it."""
