"""Turns between the parameters and the modes, up to a local optimum."""
