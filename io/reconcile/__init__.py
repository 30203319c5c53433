"""Decide what a new version of a source does to what the archive holds, and commit that."""
