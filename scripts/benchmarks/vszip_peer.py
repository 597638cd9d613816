"""SSIMULACRA2 of two 8-bit 1080p Y4M files by vszip, for perceptual.py. It needs no gpuqa."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import vapoursynth

WIDTH, HEIGHT = 1920, 1080
FRAME_HEADER = len(b"FRAME\n")


def clip_of(path: Path) -> Any:
    with path.open("rb") as file:
        start = len(file.readline())
    frames = np.memmap(path, np.uint8, "r", start).reshape(-1, FRAME_HEADER + WIDTH * HEIGHT * 3 // 2)
    blank = vapoursynth.core.std.BlankClip(None, WIDTH, HEIGHT, vapoursynth.YUV420P8, len(frames), keep=True)

    def fill(n: int, f: Any) -> Any:
        frame = f.copy()
        for at, samples in enumerate(
            np.split(frames[n, FRAME_HEADER:], [WIDTH * HEIGHT, WIDTH * HEIGHT * 5 // 4])
        ):
            plane = np.asarray(frame[at])
            plane[:] = samples.reshape(plane.shape)
        return frame

    return blank.std.ModifyFrame(blank, fill)


if __name__ == "__main__":
    scored = vapoursynth.core.vszip.SSIMULACRA2(*(clip_of(Path(name)) for name in sys.argv[1:]))
    print(np.mean([frame.props["SSIMULACRA2"] for frame in scored.frames(close=True)]))
