"""Putting the probe there: the `Stage` protocol, kinematics, move timing and drivers."""
