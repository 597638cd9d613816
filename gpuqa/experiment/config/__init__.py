"""The experiment file: its keys, and reading it."""
