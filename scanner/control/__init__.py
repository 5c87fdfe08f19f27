"""Driving a rig through a plan: the state machine, and the one gate to the motors."""
