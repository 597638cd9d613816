"""Pictures of single frames, and the files of `gpuqa inspect`."""
