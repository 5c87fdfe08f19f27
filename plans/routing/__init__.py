"""Getting the probe there without touching anything."""
