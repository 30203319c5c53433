"""Sources as work: naming them, cutting them into splits, and reading a split as batches."""
