"""Data sets: their types, and how they are read from users' files."""
