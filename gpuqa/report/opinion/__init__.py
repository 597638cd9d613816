"""The tables and the page of `gpuqa mos`."""
