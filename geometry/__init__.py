"""Where things are: frames, enclosures, distances, offset surfaces and swept clearance."""
