"""What the jobs do around their Beam pipelines: list, compare, run in rounds, join and sum up."""
