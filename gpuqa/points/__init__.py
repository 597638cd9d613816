"""Encoding one clip at one setting, and scoring the stream. `run` and `target` are made of such points."""
