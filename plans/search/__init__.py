"""Peak search: finding the maximum of each region of a search domain."""
