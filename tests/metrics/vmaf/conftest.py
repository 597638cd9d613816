import json

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter, zoom

from gpuqa.video import FrameBatch, write_video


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
