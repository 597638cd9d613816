"""A model steers the MPEG-2 encoder to a bitrate, and the stream is decoded and scored."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuqa.analysis import global_sentence
from gpuqa.core import INTERNAL, atomic_path, file_digest
from gpuqa.metrics import headline_statistic
from gpuqa.rdmodels.catalog import Combination
from gpuqa.rdmodels.clip import Pictures, picture_table
from gpuqa.rdmodels.control import running
from gpuqa.rdmodels.controllers import Controller, EvenSpending, OneLambda
from gpuqa.rdmodels.macroblocks import MacroblockTable
from gpuqa.rdmodels.mpeg2.encoder import EncodedFrame, Encoder
from gpuqa.rdmodels.mpeg2.picture import GROUP_LENGTH
from gpuqa.rdmodels.settings import Settings
from gpuqa.rdmodels.streams import EXACT, QUALITY_COLUMNS, STREAM_FOLDERS, stream_name
from gpuqa.rdmodels.workers import Workers
from gpuqa.scoring import compare
from gpuqa.video import write_video

_CONTROLLERS: dict[str, type[Controller]] = {"lambda_loop": OneLambda, "closed_loop": EvenSpending}
_WEIGHTS = {"I": 3, "P": 1}  # Of a frame in its group's budget.
_FIRST_HEADER_BITS = {"I": 6, "P": 14}  # For a macroblock, until a frame of the type has been written.
_LEAST_FRAME_SHARE = 1 / 8  # Of the mean frame's bits, as in Test Model 5.
_BITRATE_QUANTISERS = np.array([10, 7, 5, 3])
_LEAST_SIDE_FOR_SSIM = 32


class SteeredFrame(NamedTuple):
    encoded: EncodedFrame
    budget: float  # Bits, headers included.
    quantisers: np.ndarray
    counted_bits: np.ndarray


def suitable_bitrates(table: MacroblockTable, clip: Pictures) -> list[float]:
    """About what four fixed quantisers would spend, in kbit/s."""
    headers = sum(_FIRST_HEADER_BITS[kind] * len(part) for kind, part in table.by_type().items())
    rates = (table.bits[:, _BITRATE_QUANTISERS - 1].sum(0) + headers) * float(clip.fps) / len(clip) / 1000
    return sorted({float(f"{rate:.2g}") for rate in rates})


def steer(
    clip: Pictures,
    combination: Combination | None,
    kbps: float,
    search_range: int,
    controller: type[Controller] = EvenSpending,
) -> Iterator[SteeredFrame]:
    """Encode at a bitrate. With no combination the real values stand in for a prediction.

    A group's bits are shared out by weight, and what a frame saves or overspends falls to those after it.
    """
    encoder = Encoder(clip.format.width, clip.format.height, clip.fps, search_range)
    name = combination.name if combination else EXACT
    with running(name):
        controllers = {kind: controller(combination) for kind in _WEIGHTS}
    header_bits: dict[str, float] = dict(_FIRST_HEADER_BITS)
    mean_frame_bits, bits_left = 1000 * kbps / float(clip.fps), 0.0
    for index, frame in enumerate(clip.padded_frames()):
        picture = encoder.prepare(frame)
        kind = "I" if picture.intra else "P"
        later_frames = min(GROUP_LENGTH - index % GROUP_LENGTH, len(clip) - index) - 1
        if picture.intra:
            bits_left += mean_frame_bits * (1 + later_frames)
        share = _WEIGHTS[kind] / (_WEIGHTS[kind] + later_frames * _WEIGHTS["P"])
        budget = max(bits_left * share, mean_frame_bits * _LEAST_FRAME_SHARE)

        table = picture_table(picture, index, with_distortion=controller.needs_distortion)
        with running(name):
            quantisers = controllers[kind].choose(table, budget - header_bits[kind] * len(table))
        encoded = encoder.encode(picture, quantisers)
        bits_left -= 8 * len(encoded.data)
        header_bits[kind] = (8 * len(encoded.data) - encoded.coefficient_bits.sum()) / len(table)
        yield SteeredFrame(encoded, budget, quantisers, table.bits[np.arange(len(table)), quantisers - 1])


def close_loop(
    clip: Pictures,
    steering: Sequence[Combination],
    bitrates: Sequence[float],
    folder: Path,
    settings: Settings,
    workers: Workers,
    notes: list[str],
) -> dict[str, pd.DataFrame]:
    """For each loop, a row for each stream written below `folder`, first those that no model steers."""
    rows, calls = [], []
    for loop, combination, kbps in product(STREAM_FOLDERS, [None, *steering], bitrates):
        labels = combination.labels() if combination else {"name": EXACT, "model": EXACT, "updater": ""}
        stream = f"{STREAM_FOLDERS[loop]}/{stream_name(labels['name'], kbps)}"
        rows.append(labels | {"loop": loop, "stream": stream})
        calls.append(
            partial(_encode_point, clip, combination, kbps, _CONTROLLERS[loop], folder / stream, settings)
        )
    points = workers.map(calls, "closed loop", here=clip.device.type != "cpu")
    table = pd.DataFrame([row | point for row, point in zip(rows, points, strict=True)])
    statistics = {column: headline_statistic(*table[column]) for column in QUALITY_COLUMNS if column in table}
    for column, statistic in statistics.items():
        table[column] = [summary[statistic] for summary in table[column]]
    if switched := [column for column, statistic in statistics.items() if statistic == "global"]:
        notes.append(global_sentence({column: [""] for column in switched}))  # The one sequence has no name.
    loops = table.pop("loop")
    return {loop: table[loops == loop].reset_index(drop=True) for loop in STREAM_FOLDERS}


def _encode_point(
    clip: Pictures,
    combination: Combination | None,
    kbps: float,
    controller: type[Controller],
    path: Path,
    settings: Settings,
) -> dict[str, Any]:
    """Write one stream, and measure it as FFmpeg decodes it."""
    sizes, budgets, quantisers = [], [], []
    with atomic_path(path, INTERNAL) as temporary, temporary.open("wb") as file:
        for frame in steer(clip, combination, kbps, settings.search_range, controller):
            sizes.append(8 * file.write(frame.encoded.data))
            budgets.append(frame.budget)
            quantisers.append(frame.quantisers.mean())
    bitrate = 8 * path.stat().st_size * float(clip.fps) / len(clip) / 1000
    return {
        "target_kbps": kbps,
        "bitrate_kbps": bitrate,
        "bitrate_error": bitrate / kbps - 1,
        "frame_error": np.abs(np.subtract(sizes, budgets)).sum() / sum(budgets),
        "mean_quantiser": float(np.mean(quantisers)),
        **_scores(clip, path, settings.backend),
        "sha256": file_digest(path),
    }


def _scores(clip: Pictures, path: Path, backend: str) -> dict[str, Mapping[str, float]]:
    roomy = min(clip.format.width, clip.format.height) >= _LEAST_SIDE_FOR_SSIM
    metrics = ["psnr", "ssim"] if roomy else ["psnr"]
    with tempfile.TemporaryDirectory() as folder:
        write_video(source := Path(folder, "source.y4m"), clip.batches, clip.fps)
        # By number, since MPEG-2 has only a few frame rates.
        scored = compare(source, path, metrics, device=clip.device, backend=backend, threads=1, pair="index")
    summary = scored.results[0].summary
    return {column: summary[column] for column in QUALITY_COLUMNS if column in summary}
