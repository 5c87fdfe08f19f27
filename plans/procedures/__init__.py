"""The procedures: each scans one domain, and takes the readings that set its result."""
