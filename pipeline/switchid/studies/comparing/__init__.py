"""Methods compared on finished fits: read them, arrange them, and rank them. Nothing is fitted."""
