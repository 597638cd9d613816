"""Make some clips, score two encodes with VMAF, and run a small experiment. Writes to out/demo."""

import os
import sys
from fractions import Fraction
from pathlib import Path

from gpuqa.cli.main import run
from gpuqa.encoders import ENCODERS, EncodeSettings, RawClip
from gpuqa.video import VideoFormat

PROJECT = Path(__file__).resolve().parents[1]
FOLDER = "out/demo"
# VMAF's model is for 1080p.
SOURCE = RawClip(Path(FOLDER, "1080p.y4m"), VideoFormat(1920, 1080), Fraction(30), frames=16)
# These give the same bitrate to within 1%, so the scores can be compared directly.
ENCODES = {
    "libx264": EncodeSettings(quality=26, options={"preset": "veryfast"}),
    "mpeg4": EncodeSettings(quality=8, options={"g": "250"}),
}


def gpuqa(line: str) -> None:
    print(f"\n$ gpuqa {line}", flush=True)
    if status := run(line.split()):
        sys.exit(status)


def score_two_encodes() -> None:
    gpuqa(f"synth {SOURCE.path} --level 3 --size 1920x1080 --frames {SOURCE.frames} --overwrite")
    streams = {name: f"{FOLDER}/{name}.nut" for name in ENCODES}
    for name, settings in ENCODES.items():
        ENCODERS.get(name).encode(SOURCE, Path(streams[name]), settings)
    files = " ".join([str(SOURCE.path), *streams.values()])
    gpuqa(f"compare {files} -m vmaf,psnr,ssim --report {FOLDER}/compare.html")


def compare_two_codecs() -> None:
    for name, level in (("calm", 2), ("busy", 4), ("hectic", 6)):
        gpuqa(f"synth {FOLDER}/{name}.y4m --level {level} --seed {level} --frames 48 --overwrite")
    gpuqa(f"run scripts/demo.toml --out {FOLDER}/experiment")


def main() -> None:
    os.chdir(PROJECT)
    score_two_encodes()
    compare_two_codecs()
    print(f"\nOpen {FOLDER}/compare.html and {FOLDER}/experiment/report.html in a browser.")


if __name__ == "__main__":
    main()
