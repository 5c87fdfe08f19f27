"""Grbl 1.1, grblHAL and FluidNC."""

from motion.drivers.grbl.stage import GrblStage

__all__ = ["GrblStage"]
