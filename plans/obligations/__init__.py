"""What a pass needs, derived from the job and the standard and never from the plan."""
