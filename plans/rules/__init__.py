"""The standard's rules for where to measure. Each function names its clause."""
