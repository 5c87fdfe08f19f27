"""The data of a plan: the EUT, its set-ups, targets and batches."""
