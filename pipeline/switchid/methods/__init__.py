"""The estimators: the protocol, the registry, and a folder for each method."""
