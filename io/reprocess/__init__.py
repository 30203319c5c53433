"""Corrected and resampled data: what to read for each source, how to filter it, and its rows."""
