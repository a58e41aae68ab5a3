"""Take any tasks through the cache and the workers."""
