"""The report of `gpuqa compare`."""
