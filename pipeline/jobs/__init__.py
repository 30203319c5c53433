"""The jobs, each with its steps and its Beam chain.

Transforms are imported late, so that a run with nothing to do never pays for importing Beam.
"""
