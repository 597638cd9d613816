"""Running metrics: planning, choosing and checking kernels, and scoring batches."""
