"""Tidy records on their way: select, edit, re-encode and repack."""
