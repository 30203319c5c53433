"""Read waveforms, availability and responses from an archive, or from plain files."""
