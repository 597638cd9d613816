"""The folder of `gpuqa study`."""
