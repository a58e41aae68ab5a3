"""Hydra config groups, found at ``pkg://switchid.conf``."""
