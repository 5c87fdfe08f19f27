"""The `nsscan` command."""
