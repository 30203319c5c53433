"""Compare files by their bytes, their samples and their times."""
