"""Finding the maximum of each region of a space."""
