"""A small MPEG-2 video encoder (ITU-T H.262): I- and P-frames, 8-bit 4:2:0, progressive."""
