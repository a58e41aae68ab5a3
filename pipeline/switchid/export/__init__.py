"""Models out: as JSON, for MATLAB and for python-control."""
