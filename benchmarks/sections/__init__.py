"""One module a section. Its `run(bench)` yields figures, and its docstring is its title."""
