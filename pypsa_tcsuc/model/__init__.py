"""The optimisation model in linopy, one block a file."""
