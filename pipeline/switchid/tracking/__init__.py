"""MLflow, provenance and the result cache."""
