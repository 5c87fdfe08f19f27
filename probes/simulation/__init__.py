"""Sources of field that only simulated probes may read."""
