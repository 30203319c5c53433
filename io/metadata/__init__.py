"""Stations, channel epochs and their responses, from SEED headers, StationXML or RESP."""
