"""One trial as a pure function."""
