"""Using what is there: segments of samples, availability, and the ways in for other tools."""
