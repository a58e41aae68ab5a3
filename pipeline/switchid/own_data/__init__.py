"""What the commands do with a user's files: shared flags, the fit, and its folder."""
