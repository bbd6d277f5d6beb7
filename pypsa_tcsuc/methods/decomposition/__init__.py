"""Methods that split a problem by scenario or by zone."""
