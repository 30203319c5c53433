"""The SDS layout: one file for each channel and day, made from any number of sources."""
