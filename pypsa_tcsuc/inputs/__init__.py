"""Readers, converters and checks: from what the user has to the arrays of a problem."""
