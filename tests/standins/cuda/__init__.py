"""GPUs for torch, on host memory: `machine.Machine` puts them in place.

Values are computed at once, but the host learns of that only when it waits. torch's own race detector judges
the order of the streams, and memory is cached for each stream, as torch's allocators do it.
"""
