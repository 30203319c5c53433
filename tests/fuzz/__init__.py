"""Coverage-guided fuzzing of seedbeam's own parsers. `make fuzz` runs it."""
