"""Bringing two videos to one format, and finding which of their frames belong together."""
