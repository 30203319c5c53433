"""Prove an archive against its index and its sources, and rebuild the sources from it."""
