"""Choose the method, the modes and the order on held-out rows."""
