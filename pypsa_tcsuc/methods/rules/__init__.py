"""Lazy rules: each looks at one hour of a solution and returns the rows that it breaks."""
