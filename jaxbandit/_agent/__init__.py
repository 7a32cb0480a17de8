"""One player against a live system."""
