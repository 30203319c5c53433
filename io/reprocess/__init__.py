"""Ground motion from counts: what to read for each source, how to filter it, and its rows."""
