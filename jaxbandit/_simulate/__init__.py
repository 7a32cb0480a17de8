"""Many trials, driven from the host."""
