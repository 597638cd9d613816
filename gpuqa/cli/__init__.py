"""The `gpuqa` command."""
