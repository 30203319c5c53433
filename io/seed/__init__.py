"""SEED control headers: volumes, their blockettes, and what those say about the data."""
