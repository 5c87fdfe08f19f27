"""What the field is there: the `Probe` protocol, calibration, signals, files and drivers."""
