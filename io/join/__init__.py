"""The join of an archive with its metadata: the catalogue of channels, and the extents."""
