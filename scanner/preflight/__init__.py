"""What is known before anything moves: the checks and the dry run."""
