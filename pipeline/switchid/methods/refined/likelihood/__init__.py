"""The likelihood given the modes: its value, its derivatives and its maximum."""
