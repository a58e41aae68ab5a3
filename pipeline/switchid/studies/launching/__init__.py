"""From a command line to its jobs, through Hydra. Hydra's config goes no further."""
