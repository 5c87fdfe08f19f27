"""Probe drivers. Each is registered under the `nsscan.probes` entry point."""
