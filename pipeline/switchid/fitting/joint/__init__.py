"""Fit flows, guards and resets together, by the likelihood of the exact run."""
