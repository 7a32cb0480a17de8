"""`simulate`'s programs, compiled for GPUs that are not there, and read."""
