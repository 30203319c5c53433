"""Export the waveforms of an archive as miniSEED 2."""
