"""Instrument responses: evaluated, identified, checked and plotted."""
