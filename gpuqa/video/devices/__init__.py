"""Choosing a device, and gathering frames into batches on it."""
