"""Beam transforms, each a thin shell over a plain function."""
