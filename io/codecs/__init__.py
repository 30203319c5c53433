"""Sample encodings: payload bytes to NumPy arrays and back."""
