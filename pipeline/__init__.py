"""Jobs, their options and runners, and the command line."""

import logging

# Importing Beam warns that a BigQuery client is missing, which seedbeam has no use for.
logging.root.addFilter(lambda record: not str(record.msg).startswith("apitools not found"))
