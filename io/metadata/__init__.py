"""Stations, channel epochs and their responses, from SEED headers or StationXML."""
