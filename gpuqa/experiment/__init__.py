"""Experiments: encode clips in many ways, score every encode, and keep the points."""
