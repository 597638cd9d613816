"""The report of `gpuqa rdmodels`."""
