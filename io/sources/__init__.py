"""Sources as work: naming them, cutting them into pieces, and reading a piece as batches."""
