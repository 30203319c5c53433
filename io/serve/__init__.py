"""The FDSN web services, answered from an archive's index."""
