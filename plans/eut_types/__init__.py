"""The EUT types of annexes C and D. Each expands to the procedures that its annex demands."""
