__version__ = "0.2.0"

# Stored with every point and pair. Raise it when a score, a bitrate or a refusal can change for the same
# inputs and options, and say in each store which of the older results are then measured again.
PIPELINE_VERSION = 2
