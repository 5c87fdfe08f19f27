"""Marlin 2."""

from motion.drivers.marlin.stage import MarlinStage

__all__ = ["MarlinStage"]
