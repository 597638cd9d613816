"""What planning and verdicts must know of the probes' clips, without loading torch."""

CUTS = (13, 29, 43)  # No usual key-frame interval divides them.
STRETCH_FRAMES = 8
LEAST_PROBE_SIDE = 64
