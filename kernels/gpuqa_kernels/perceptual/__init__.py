"""Constants and geometry of the perceptual metrics, for the definitions and every backend."""
