"""Files of data acquisition systems, whose channels lie in groups with their own times."""
