"""Write miniSEED 3 records as miniSEED 2: the inverse of the header mapping in `miniseed`."""
