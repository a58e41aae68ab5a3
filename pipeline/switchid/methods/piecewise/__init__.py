"""Switching planes, grown by free-run error."""
