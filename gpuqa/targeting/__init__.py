"""`gpuqa target`: the setting at which an encoder just reaches a score."""
