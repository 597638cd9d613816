"""Gathering frames into batches on a device."""
