# The limit for a blind method: the refined fit, told the true modes and when each began.
name: known_modes
starts: 5
