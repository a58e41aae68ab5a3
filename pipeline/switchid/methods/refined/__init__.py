"""Maximum likelihood for the exactly discretised model."""
