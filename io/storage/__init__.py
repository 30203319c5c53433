"""Files and objects, addressed by URL: listing, reading, and writing whole or not at all."""
