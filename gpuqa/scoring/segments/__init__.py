"""Scoring one comparison in segments, on several workers."""
