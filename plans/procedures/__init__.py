"""The procedures: each scans one space, and takes the readings that set its result."""
