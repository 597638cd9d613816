"""Formats, decoding, pairing and writing of video."""
