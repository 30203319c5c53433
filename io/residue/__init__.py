"""The residue: all that a source holds beyond its miniSEED 3 records."""
