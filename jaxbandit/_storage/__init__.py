"""Stored files: NumPy archives with a JSON header, written atomically and never pickled."""
