"""Peak memory of `gpuqa compare` on short and long 1080p video, beside FFmpeg's.

Needs 10 GB of scratch space.
"""

import argparse
import tempfile
from pathlib import Path

from footage import GPUQA, Footage, ffmpeg_filters, measure

from gpuqa.cli.console import print_table

METRICS = "psnr,ssim,ssim_ffmpeg,bi_psnr,sup_diff,mean_diff"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--metrics", default=METRICS)
    parser.add_argument("--device", default="auto")
    given = parser.parse_args()

    rows = []
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=50, crf=28)
        options = ["-m", given.metrics, "--device", given.device]
        measure(*GPUQA, "compare", footage.original, footage.encoded, *options)  # Compiling has its own peak.
        for frames in given.frames:
            ref, dist = (footage.looped(source, frames) for source in (footage.original, footage.encoded))
            ours = measure(*GPUQA, "compare", ref, dist, *options).peak_megabytes
            theirs = ffmpeg_filters(ref, dist).peak_megabytes
            rows.append([str(footage.length(frames)), f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.1f}"])
    print(f"{given.metrics}: H.264 against Y4M, peak resident memory")
    print_table(["frames", "gpuqa, MB", "FFmpeg's psnr and ssim, MB", "ratio"], rows, text_columns=0)


if __name__ == "__main__":
    main()
