"""Reasons to doubt a finished fit, each in plain sentences with a remedy."""
