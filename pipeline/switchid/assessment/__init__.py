"""Run a method and judge its fit: warnings, held-out scores and the choice of a size."""
