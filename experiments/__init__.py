"""One short file per study."""
