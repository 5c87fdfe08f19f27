"""`run.sqlite`: all that a run was given and all that it did. Every output comes from it."""
