"""Records as waveforms: what is continuous, and how it is cut, edited and repacked."""
