"""Fit the parameters of the physics that a user has written."""
