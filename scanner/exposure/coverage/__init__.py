"""Proves each obligation of a job from the readings, or leaves it open."""
