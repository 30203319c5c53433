"""FDSN StationXML: versions 1.0 to 1.2 are read, and 1.2 is written."""
