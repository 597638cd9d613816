"""Making the clips. One short turn is drawn and encoded, and long clips repeat its frames or packets."""

import os
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np

from .plan import ENCODES, JOBS, LONG_Y4M, RUNG, TEN_BIT, Y4M
from .step import OK, Row, Settings

_FPS = 25
_SECONDS_TO_WRITE = 60


def make_y4m(settings: Settings) -> Iterator[Row]:
    """Grainy clouds that pan under a smooth sky, and a blurred copy."""
    height, width, random = settings.height, settings.width, np.random.default_rng(0)
    clouds = [
        _clouds(height, width, 40, random),
        *(_clouds(height // 2, width // 2, 6, random) for _ in "uv"),
    ]
    with (
        settings.path(Y4M[0]).open("wb") as ref,
        settings.path(Y4M[1]).open("wb") as dist,
        settings.path(TEN_BIT[0]).open("wb") as deep_ref,
        settings.path(TEN_BIT[1]).open("wb") as deep_dist,
    ):
        files = (ref, deep_ref), (dist, deep_dist)
        for pair in files:
            for file, tag in zip(pair, ("420mpeg2", "420p10"), strict=True):
                file.write(f"YUV4MPEG2 W{width} H{height} F{_FPS}:1 Ip A1:1 C{tag}\n".encode())
        for number in range(settings.turn):
            moved = [np.roll(each, (number, number * (number + 8) // 8), (0, 1)) for each in clouds]
            moved[0] += random.standard_normal((height, width), np.float32)
            moved[0][: height // 8] = np.linspace(50, 70 + number / 4, width)  # Or CAMBI would be 0.
            sharp = np.concatenate([each.ravel() for each in moved]).clip(16, 235)
            spoilt = sum(np.roll(sharp, shift) for shift in range(-3, 4)) / 7
            for (file, deep_file), samples in zip(files, (sharp, np.asarray(spoilt)), strict=True):
                file.write(b"FRAME\n" + samples.astype("u1").tobytes())
                deep_file.write(b"FRAME\n" + (4 * samples).astype("<u2").tobytes())
    yield {"status": OK, "frames": settings.turn}


def _clouds(height: int, width: int, contrast: float, random: np.random.Generator) -> np.ndarray:
    """Noise whose spectrum falls as a photograph's does. It has no seam where it wraps around."""
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    spectrum = np.fft.rfft2(random.standard_normal((height, width))) / (frequency + 0.002) ** 1.58
    picture = np.fft.irfft2(spectrum, (height, width))
    return (126 + contrast * (picture - picture.mean()) / picture.std()).astype(np.float32)


def make_long_y4m(settings: Settings) -> Iterator[Row]:
    """Turns of the reference and of its copy alternate, so that one file is both, at an offset of a turn."""
    (header, _, ref), (_, _, dist) = (settings.path(name).read_bytes().partition(b"\n") for name in Y4M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")  # It has to stay in the page cache.
    room = min(memory, shutil.disk_usage(settings.folder).free) // 3
    frames = min(JOBS["Y4M"].frames["device"], settings.most_frames)
    turns = 1 + max(1, min(-(-frames // settings.turn), room // len(ref)))
    stop = time.monotonic() + _SECONDS_TO_WRITE
    with settings.path(LONG_Y4M).open("wb") as file:
        file.write(header + b"\n")
        for turn in range(turns):
            file.write(dist if turn % 2 else ref)
            file.flush()
            os.fsync(file.fileno())  # Or the disk would be busy during the timings.
            if turn and time.monotonic() > stop:
                break
    yield {"status": OK, "frames": (turn + 1) * settings.turn}


def make_h264(settings: Settings) -> Iterator[Row]:
    full, rung = (settings.width, settings.height), (settings.width // 3 * 2, settings.height // 3 * 2)
    kinds = [("ref.mp4", 16, full), *((name, crf, full) for name, crf in ENCODES.items()), (RUNG, 25, rung)]

    def make(name: str, crf: int, size: tuple[int, int]) -> float:
        _encode(settings.path(Y4M[0]), settings.path(name), crf, size)
        return settings.path(name).stat().st_size * 8 * _FPS / settings.turn / 1000

    with ThreadPoolExecutor(len(kinds)) as pool:
        bitrates = {kind[0]: pool.submit(make, *kind) for kind in kinds}
    yield {"status": OK, "bitrates_kbps": {name: round(each.result()) for name, each in bitrates.items()}}


def _encode(source: Path, path: Path, crf: int, size: tuple[int, int]) -> None:
    import av

    with av.open(str(source)) as reader, av.open(str(path), "w") as writer:
        # PyAV's default threading cuts each frame into slices, which few real streams have.
        options = {"preset": "veryfast", "crf": str(crf), "x264-params": "sliced-threads=0"}
        stream = writer.add_stream("libx264", _FPS, options, width=size[0], height=size[1])
        for frame in reader.decode(video=0):
            frame.pict_type = av.video.frame.PictureType.NONE  # Or every frame would be an I frame.
            writer.mux(stream.encode(frame))
        writer.mux(stream.encode(None))


def loop(source: Path, path: Path, turns: int) -> None:
    """Repeat the packets of an encode."""
    import av

    with av.open(str(source)) as reader, av.open(str(path), "w") as writer:
        original = reader.streams.video[0]
        stream = writer.add_stream_from_template(original)
        packets = [each for each in reader.demux(original) if each.size]
        length = int(Fraction(len(packets), _FPS) / (original.time_base or 1))
        for turn in range(turns):
            for each in packets:
                packet = av.Packet(bytes(each))
                packet.pts, packet.dts = ((moment or 0) + turn * length for moment in (each.pts, each.dts))
                packet.stream, packet.time_base = stream, each.time_base
                packet.duration, packet.is_keyframe = each.duration, each.is_keyframe
                writer.mux(packet)
