"""The page, tables and figures of one model on a user's records."""
