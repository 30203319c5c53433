"""Data records: finding them in a stream, checking them, and writing them as miniSEED 3."""
