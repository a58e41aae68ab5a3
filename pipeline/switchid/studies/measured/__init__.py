"""A user's files: their records, the fit of one candidate, and what is published of it."""
