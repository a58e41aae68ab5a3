"""First guesses at the modes, and a first model for each."""
