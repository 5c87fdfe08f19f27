"""Running a job and answering for it."""
