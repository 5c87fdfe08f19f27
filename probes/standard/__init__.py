"""What the standard demands of a probe: limits, qualification and frequency range."""
