"""Records from a known system, and their fits scored against the truth."""
