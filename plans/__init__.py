"""Where to go next: placement rules, routes, peak search, procedures and EUT types."""
