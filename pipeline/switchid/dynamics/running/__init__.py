"""Run a known model: along given modes, or by its own guards and chain."""
