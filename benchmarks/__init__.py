"""Benchmarks: `make bench`. Each figure is a ratio within one run, or a bound on memory."""
