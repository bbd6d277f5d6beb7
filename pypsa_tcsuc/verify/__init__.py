"""The audit. It shares no code with the model or the methods, and computes its own flows."""
