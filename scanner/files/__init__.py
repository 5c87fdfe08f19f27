"""Job and rig files."""
