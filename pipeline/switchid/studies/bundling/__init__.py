"""A study with all that it takes to run it again: what a job keeps, the bundle, and its replay."""
