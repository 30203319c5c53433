"""Bytes and their meaning: formats, codecs, kernels, tables and storage. No Beam here."""
