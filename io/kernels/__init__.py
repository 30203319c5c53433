"""The per-record and per-sample loops, in C. They hold no policy and release the GIL."""
