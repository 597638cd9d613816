"""Peak memory of `gpuqa compare` on short and long 1080p video, beside FFmpeg's.

Needs 5 GB of scratch space.
"""

import argparse
import tempfile
from pathlib import Path

from footage import GPUQA, Footage, Word, ffmpeg_filters, measure
from timing import print_table

SETS = "psnr,ssim_ffmpeg", "psnr,ssim", "vmaf,vmaf_v1", "ssimulacra2,xpsnr,psnr_hvs,ciede2000,delta_e_itp"
_SLOW_SETS = SETS[2:]  # These get a fifth of the frames.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument(
        "--frames", type=int, default=1500, help="of the long clip; the short one has a fifth"
    )
    parser.add_argument("--device", default="auto")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=50, crf=28)
        ref, dist = (footage.looped(each, given.frames) for each in (footage.original, footage.encoded))
        for metrics in SETS:
            command: list[Word] = [*GPUQA, "compare", ref, dist, "-m", metrics, "--device", given.device]
            command.append("--frames")
            measure(*command, 2)  # Compiling has its own peak.
            most = given.frames // 5 if metrics in _SLOW_SETS else given.frames
            peaks = (f"{measure(*command, n).peak_megabytes:.0f} MB at {n:,}" for n in (most // 5, most))
            rows.append([f"`{metrics}`", *peaks])
        theirs = ffmpeg_filters(ref, dist).peak_megabytes
        rows.append(
            ["FFmpeg's `psnr` and `ssim`", "", f"{theirs:.0f} MB at {footage.length(given.frames):,}"]
        )
    print_table(["Metrics", "Short clip, frames", "Long clip, frames"], rows)


if __name__ == "__main__":
    main()
