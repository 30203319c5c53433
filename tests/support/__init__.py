"""Helpers that tests share: real files, builders of records, and servers."""
