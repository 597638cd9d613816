"""Pictures of scored frames."""

DEFAULT_GAIN = 4.0  # Of the difference between two.
