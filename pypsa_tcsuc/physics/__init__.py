"""Grid and frequency physics on plain arrays."""
