"""The tables of an archive. No other code reads or writes their Parquet files."""
