"""Time the metrics on real video held in the device's memory, with their peers in the same run."""

import argparse
import contextlib
import itertools
import json
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import kornia
import pytorch_msssim
import torch
from footage import FFMPEG, Footage, measure
from skimage.metrics import structural_similarity
from timing import print_table

import gpuqa.metrics
from gpuqa.core.machine import core_count
from gpuqa.devices.choice import resolve_device
from gpuqa.metrics import MetricSet
from gpuqa.metrics.runtime.selftest import calls_per_second
from gpuqa.video import FrameBatch, open_video, read_batches

SETS = ("psnr", "psnr,ssim_ffmpeg", "ssim", "ms_ssim", "bi_psnr", "vqm")
TURN_FRAMES = 48  # 300 MB for a pair of 1080p clips, so that no cache holds them.
ROUNDS = 3

Pair = tuple[FrameBatch, FrameBatch]
LumaMetric = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def load_pairs(footage: Footage, device: torch.device) -> list[Pair]:
    """Batches of the size that `compare` uses, copied so that no file or reused buffer is behind them."""

    def load(path: Path) -> list[FrameBatch]:
        with open_video(path) as video:
            batches = read_batches(video, device=device)
            return [FrameBatch(tuple(plane.clone() for plane in one.planes), one.format) for one in batches]

    return list(zip(load(footage.original), load(footage.decoded), strict=True))


def kornia_ssim(ref: torch.Tensor, dist: torch.Tensor) -> torch.Tensor:
    return kornia.metrics.ssim(ref[:, None].float(), dist[:, None].float(), 11, 255.0, padding="valid").mean(
        (1, 2, 3)
    )


def scikit_image_ssim(ref: torch.Tensor, dist: torch.Tensor) -> torch.Tensor:
    settings = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    frames = zip(ref.cpu().numpy(), dist.cpu().numpy(), strict=True)
    return torch.tensor([structural_similarity(*pair, **settings) for pair in frames])


def pytorch_ms_ssim(ref: torch.Tensor, dist: torch.Tensor) -> torch.Tensor:
    return pytorch_msssim.ms_ssim(ref[:, None].float(), dist[:, None].float(), 255, size_average=False)


def luma_rate(metric: LumaMetric, pairs: Sequence[Pair], seconds: float) -> tuple[float, float]:
    """Frames a second, and the first frame's score."""
    whole = [(ref.planes[0], dist.planes[0]) for ref, dist in pairs if len(ref) == len(pairs[0][0])]
    turns, (ref, dist) = itertools.cycle(whole), whole[0]
    rate = len(ref) * calls_per_second(lambda: metric(*next(turns)), ref.device, seconds)
    return rate, float(metric(ref, dist)[0])


def libvmaf_rate(footage: Footage, folder: Path) -> tuple[float, float]:
    """`float_ssim` alone, at full size, on all cores, without FFmpeg's start."""
    log = folder / "libvmaf.json"
    settings = rf"model='':feature='name=float_ssim\:scale=1':n_threads={core_count()}:log_fmt=json"
    inputs = "-i", footage.decoded, "-i", footage.original
    start = measure(*FFMPEG, *inputs, "-frames:v", 1, "-f", "null", "-").seconds
    with contextlib.chdir(folder):  # So that no path needs quoting in the filter graph.
        graph = f"libvmaf={settings}:log_path={log.name}"
        seconds = measure(*FFMPEG, *inputs, "-lavfi", graph, "-f", "null", "-").seconds
    return footage.turn_frames / (seconds - start), json.loads(log.read_text())["frames"][0]["metrics"][
        "float_ssim"
    ]


def print_peers(footage: Footage, pairs: Sequence[Pair], folder: Path, seconds: float) -> None:
    results = {
        "ssim": {
            "gpuqa": luma_rate(gpuqa.metrics.ssim, pairs, seconds),
            "kornia": luma_rate(kornia_ssim, pairs, seconds),
            "scikit-image (CPU, one thread)": luma_rate(scikit_image_ssim, pairs, seconds),
            "libvmaf (CPU)": libvmaf_rate(footage, folder),
        },
        "ms_ssim": {
            "gpuqa": luma_rate(gpuqa.metrics.ms_ssim, pairs, seconds),
            "pytorch-msssim": luma_rate(pytorch_ms_ssim, pairs, seconds),
        },
    }
    rows = [
        [
            f"`{metric}`",
            tool,
            f"{rate:.1f}",
            f"{tools['gpuqa'][0] / rate:.0f}x" * (tool != "gpuqa"),
            f"{score:.6f}",
        ]
        for metric, tools in results.items()
        for tool, (rate, score) in tools.items()
    ]
    print_table(["1080p luma", "Tool", "Frames/s", "Speed-up", "First frame's score"], rows)


def set_rate(names: str, pairs: Sequence[Pair], least_frames: int) -> float:
    first = pairs[0][0]
    with MetricSet(names.split(","), first.format, device=first.device) as metrics:
        start, frames, turns = time.perf_counter(), 0, itertools.cycle(pairs)
        while frames < least_frames:
            ref, dist = next(turns)
            metrics.update(ref, dist)
            frames += len(ref)
        metrics.finish()
        return frames / (time.perf_counter() - start)


def print_sets(hd: Sequence[Pair], uhd: Sequence[Pair], frames: int) -> None:
    """The sets take turns, so that a change in the machine's load falls on all alike."""
    rounds = [
        {names: (set_rate(names, hd, frames), set_rate(names, uhd, frames // 4)) for names in SETS}
        for _ in range(ROUNDS)
    ]
    rates = {names: [statistics.median(one[names][at] for one in rounds) for at in (0, 1)] for names in SETS}
    rows = [
        [f"`{names}`", f"{small:,.0f}", f"{large:.0f}", f"{4 * large / small:.0%}"]
        for names, (small, large) in rates.items()
    ]
    print_table(
        ["All planes", "1080p frames/s", "2160p 10-bit frames/s", "Its samples/s, against 1080p's"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--device", default="auto")
    parser.add_argument("--frames", type=int, default=400)
    parser.add_argument("--seconds", type=float, default=3, help="for each tool on luma")
    arguments = parser.parse_args()
    device = resolve_device(arguments.device)
    with tempfile.TemporaryDirectory() as name, torch.no_grad():
        folder = Path(name)
        hd = Footage(arguments.clip, folder, "1920x1080", "yuv420p", most_frames=TURN_FRAMES, crf=28)
        uhd = Footage(
            arguments.clip, folder, "3840x2160", "yuv420p10le", most_frames=TURN_FRAMES // 8, crf=28
        )
        pairs = load_pairs(hd, device)
        print_peers(hd, pairs, folder, arguments.seconds)
        print_sets(pairs, load_pairs(uhd, device), arguments.frames)


if __name__ == "__main__":
    main()
