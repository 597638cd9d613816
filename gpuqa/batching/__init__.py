"""Scoring many pairs of videos in one call, on a pool of workers."""
