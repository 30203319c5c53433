"""The options that several commands share, and how a command line is parsed."""
