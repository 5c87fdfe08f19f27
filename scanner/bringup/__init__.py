"""Setting a rig up: jogging it, finding the EUT on it, and calibrating its mount."""
