"""Stage drivers. Each is registered under the `nsscan.stages` entry point."""
