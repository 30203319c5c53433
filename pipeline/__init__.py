"""Jobs, their options and runners, and the command line."""
