"""Games, learners and options from TOML files and the command line."""
