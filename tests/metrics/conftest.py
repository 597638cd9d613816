import json

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter, zoom

from gpuqa.metrics import BACKENDS, METRICS, MetricSet
from gpuqa.video import FrameBatch, write_video


@pytest.fixture(params=["torch", "numba"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def noisy_pair():
    """A textured reference and a noisier copy of it, as NumPy arrays."""

    def make(shape, bits=8, seed=0):
        random, peak = np.random.default_rng(seed), 2**bits - 1
        y, x = np.indices(shape[-2:])
        ref = 0.5 + 0.3 * np.sin(x / 9) * np.cos(y / 13) + random.normal(0, 0.05, shape)
        dist = 0.95 * ref + random.normal(0, 0.03, shape)
        return [(each.clip(0, 1) * peak).round().astype("u1" if bits == 8 else "u2") for each in (ref, dist)]

    return make


@pytest.fixture(scope="session")
def batches(noisy_pair):
    def make(video_format, frames):
        pairs = [
            noisy_pair((frames, *shape), video_format.bits, seed)
            for seed, shape in enumerate(video_format.plane_shapes)
        ]
        return [
            FrameBatch(tuple(map(torch.from_numpy, side)), video_format) for side in zip(*pairs, strict=True)
        ]

    return make


@pytest.fixture(scope="session")
def run_set():
    def run(names, ref, dist, batch_size=None, **settings):
        step = batch_size or len(ref)
        with MetricSet(names, ref.format, device=ref.device, **settings) as metrics:
            for first in range(0, len(ref), step):
                metrics.update(ref[first : first + step], dist[first : first + step])
            return metrics.finish()

    return run


@pytest.fixture
def register(monkeypatch):
    """Register a metric or a backend for one test."""
    for registry in (METRICS, BACKENDS):
        monkeypatch.setattr(registry, "_items", dict(registry._items))
    return lambda item: (BACKENDS if hasattr(item, "kernels") else METRICS).register(item)


def _scene(shape, frames, random):
    """Texture that drifts over a dark slope, from 0 to 1."""
    height, width = shape[0], shape[1] + 2 * frames
    texture = sum(gaussian_filter(random.normal(size=(height, width)), size) * size for size in (0.7, 2, 8))
    y, x = np.indices(texture.shape)
    whole = 0.1 + 0.15 * x / width + (y > height / 3) * (0.3 + 0.25 * texture)
    return np.stack([whole[:, 2 * at : 2 * at + shape[1]] for at in range(frames)])


def _planes(kind, shape, frames, random, is_luma):
    ref = _scene(shape, frames, random)
    soft = gaussian_filter(ref, (0, 1.2, 1.2))
    if kind == "cut":
        ref[frames // 2 :] = _scene(shape, frames, random)[frames // 2 :, ::-1]
    if kind in ("flat", "black"):
        return np.full_like(ref, 0.5 if kind == "flat" or not is_luma else 0), np.full_like(
            ref, 0.51 * (kind == "flat" or not is_luma)
        )
    if kind == "still":
        return ref[:1].repeat(frames, 0), soft[:1].repeat(frames, 0)
    if kind == "static":
        return random.random(ref.shape), random.random(ref.shape)
    if kind == "blocks":
        coarse = zoom(soft[:, 12::24, 12::24], (1, 24, 24), order=0, grid_mode=True, mode="nearest")
        return ref, np.pad(coarse, ((0, 0), (0, 24), (0, 24)), "edge")[:, : shape[0], : shape[1]]
    changed = {
        "sharpened": 2 * ref - soft if is_luma else ref,
        "noisy": ref + random.normal(0, 0.05, ref.shape),
        "brighter": 1.2 * ref + 0.1,
        "blank": np.full_like(ref, 0.8),
        "identical": ref,
    }
    return ref, changed.get(kind, gaussian_filter(ref, (0, 1.2, 1.2)))


@pytest.fixture
def generated(tmp_path):
    """Writes a seeded pair of that kind, and gives the two paths."""

    def make(kind, video_format, frames=3):
        random, paths = np.random.default_rng(7), (tmp_path / "ref.y4m", tmp_path / "dist.y4m")
        pairs = [
            _planes(kind, shape, frames, random, not at) for at, shape in enumerate(video_format.plane_shapes)
        ]
        for path, side in zip(paths, zip(*pairs, strict=True), strict=True):
            samples = (
                (plane.clip(0, 1) * video_format.peak).round().astype(video_format.dtype) for plane in side
            )
            write_video(path, [FrameBatch(tuple(map(torch.from_numpy, samples)), video_format)], 25)
        return paths

    return make


@pytest.fixture
def libvmaf(ffmpeg, tmp_path, monkeypatch):
    """FFmpeg's scores and features, by name. Each model is given as NAME="version=..."."""
    monkeypatch.chdir(tmp_path)

    def call(ref, dist, features="", before="", **models):
        listed = "|".join(f"{model}:name={name}" for name, model in models.items()).replace(":", r"\:")
        graph = f"{before}libvmaf=model='{listed}':feature='{features}':log_fmt=json:log_path=log.json"
        ffmpeg("-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-")
        frames = [frame["metrics"] for frame in json.loads((tmp_path / "log.json").read_text())["frames"]]
        return {name: np.array([frame[name] for frame in frames], float) for name in frames[0]}

    return call


@pytest.fixture(scope="session")
def published(clips):
    return json.loads((clips / "perceptual.json").read_text())["pairs"]


@pytest.fixture
def street_pair(clips, ffmpeg, tmp_path):
    """Writes the first frames of one of the published pairs that are made from the street clip."""
    dark = "lutyuv=y='trunc(val/4)+24':u=val:v=val"
    afterwards = {
        "street": "null",
        "street_dark": dark,
        "street_dark10": f"{dark},format=yuv420p10le,lutyuv=y='bitand(val,1020)':u=val:v=val",
        "street_2160": "split[a][b];[a][b]hstack,split[a][b];[a][b]vstack",
    }

    def make(name, frames):
        files = tmp_path / "ref.y4m", tmp_path / "dist.y4m"
        damage = "boxblur=1:1:2:1,lutyuv=y=val:u='bitand(val,252)+2':v='bitand(val,252)+2'"
        for path, first in zip(files, ("null", damage), strict=True):
            options = "-fps_mode", "passthrough", "-frames:v", frames, "-color_range", "pc", "-strict", -1
            ffmpeg("-i", clips / "street_1080p.264", "-vf", f"{first},{afterwards[name]}", *options, path)
        return files

    return make
