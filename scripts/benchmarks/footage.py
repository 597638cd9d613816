"""Long inputs for the benchmarks, looped from the user's clip, and whole processes to measure."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg
import psutil

from gpuqa.video import count_frames

FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-hide_banner", "-nostats", "-y"]
GPUQA = [sys.executable, "-m", "gpuqa"]

Word = str | Path | int


class Process(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def measure(*command: Word) -> Process:
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(output)
    return Process(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output)


def peak_bytes(command: Sequence[Word]) -> int:
    """Of a process and its children together, with shared pages counted once."""
    peak = 0
    with psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.1)
    assert process.returncode == 0
    return peak


def command_seconds(*command: Word) -> float:
    return measure(*command).seconds


def ffmpeg_filters(ref: Path, dist: Path) -> Process:
    """FFmpeg's psnr and ssim filters, chained so that each input is decoded once."""
    return measure(*FFMPEG, "-i", dist, "-i", ref, "-lavfi", "[0][1]psnr[a];[a][1]ssim", "-f", "null", "-")


class Footage:
    """One turn of a clip, as it is and as H.264, which can be looped to any length."""

    def __init__(
        self, clip: Path, folder: Path, size: str, pix_fmt: str, *, most_frames: int, crf: int
    ) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=folder))
        self.original, self.encoded, self.decoded = (
            self._folder / name for name in ("a.y4m", "b.mp4", "c.y4m")
        )
        shape: list[Word] = ["-frames:v", most_frames, "-s", size, "-pix_fmt", pix_fmt, "-strict", "-1"]
        measure(*FFMPEG, "-i", f"file:{clip}", *shape, self.original)
        measure(*FFMPEG, "-i", self.original, "-c:v", "libx264", "-crf", crf, self.encoded)
        measure(*FFMPEG, "-i", self.encoded, "-strict", "-1", self.decoded)
        self.turn_frames = count_frames(self.original)

    def length(self, least_frames: int) -> int:
        return -(-least_frames // self.turn_frames) * self.turn_frames

    def looped(self, source: Path, least_frames: int) -> Path:
        turns = self.length(least_frames) // self.turn_frames
        path = source.with_stem(f"{source.stem}{turns}")
        if source.suffix != ".y4m":
            measure(*FFMPEG, "-stream_loop", turns - 1, "-i", source, "-c", "copy", path)
            return path
        with source.open("rb") as reader, path.open("wb") as writer:
            header = reader.readline()
            writer.write(header)
            for _ in range(turns):
                reader.seek(len(header))
                shutil.copyfileobj(reader, writer)
            writer.flush()
            os.fsync(writer.fileno())  # Or the disk would be busy during the timings.
        return path

    def remove(self) -> None:
        shutil.rmtree(self._folder)
