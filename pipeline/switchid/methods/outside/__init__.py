"""An estimator from outside the package, given all that ours have."""
