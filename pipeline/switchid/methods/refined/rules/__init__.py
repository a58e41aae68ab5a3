"""The rules behind decoded switches."""
