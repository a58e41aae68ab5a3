"""The estimators. Nothing here knows of Hydra, MLflow, matplotlib or files."""
