"""Make a small clip, encode it, score the encodes, and run a small experiment on it. Writes to out/demo."""

import os
import sys
from pathlib import Path

import av

from gpuqa.cli.main import run

FOLDER = "out/demo"


def gpuqa(line: str) -> None:
    print(f"\n$ gpuqa {line}", flush=True)
    if status := run(line.split()):
        sys.exit(status)


def encode(source: str, output: str, crf: int) -> None:
    with av.open(source) as reader, av.open(output, "w") as writer:
        original = reader.streams.video[0]
        stream = writer.add_stream("libx264", original.average_rate, {"crf": str(crf)})
        for side in ("width", "height"):
            setattr(stream.codec_context, side, getattr(original.codec_context, side))
        for frame in reader.decode(original):
            frame.pict_type = av.video.frame.PictureType.NONE  # Or x264 would copy the source's all-intra.
            writer.mux(stream.encode(frame))
        writer.mux(stream.encode(None))


def main() -> None:
    os.chdir(Path(__file__).resolve().parents[1])
    clip, encodes = f"{FOLDER}/clip.y4m", {crf: f"{FOLDER}/crf{crf}.mp4" for crf in (23, 30, 37)}
    gpuqa(f"synth {clip} --level 3 --frames 60")
    for crf, path in encodes.items():
        encode(clip, path, crf)
    gpuqa(f"compare {clip} {' '.join(encodes.values())} --report {FOLDER}/compare.html")
    gpuqa(f"run scripts/demo.toml --out {FOLDER}/experiment")
    print(f"\nOpen {FOLDER}/compare.html and {FOLDER}/experiment/report.html in a browser.")


if __name__ == "__main__":
    main()
