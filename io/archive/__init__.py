"""The archive on disk: its layout, its settings, its tables, and how they are written."""
