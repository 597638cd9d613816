import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import skimage
from PIL import Image

import gpuqa

PHOTOGRAPHS = Path(skimage.__file__).parent / "data"


@pytest.fixture(scope="session")
def photograph():
    """One of scikit-image's, as 8-bit RGB."""

    def read(name="astronaut.png", side=192):
        image = Image.open(PHOTOGRAPHS / name).convert("RGB")
        image.thumbnail((side, side))
        return np.array(image)

    return read


@pytest.fixture
def saved(tmp_path):
    """Have Pillow write these samples. `chunks` are added to a PNG."""

    def save(name, samples, chunks=(), **options):
        Image.fromarray(samples).save(path := tmp_path / name, **options)
        for kind, body in dict(chunks).items():
            chunk = struct.pack(f">I4s{len(body)}sI", len(body), kind, body, zlib.crc32(kind + body))
            path.write_bytes(path.read_bytes()[:33] + chunk + path.read_bytes()[33:])
        return path

    return save


@pytest.fixture
def score():
    """The mean of one metric's first column."""

    def call(ref, dist, metric="ssimulacra2", **options):
        (result,) = gpuqa.compare(ref, dist, metric, **{"device": "cpu"} | options).results
        return next(iter(result.summary.values()))["mean"]

    return call


@pytest.fixture
def refusal():
    def call(ref, dist, metric="psnr", **options):
        with pytest.raises(gpuqa.GpuqaError) as caught:
            gpuqa.compare(ref, dist, metric, device="cpu", **options)
        return caught.value.message

    return call


@pytest.fixture(scope="session")
def bt709(encode):
    """Three frames of a colourful photograph, tagged and lossless."""
    tags = "setparams=colorspace=bt709:color_primaries=bt709:color_trc=bt709"
    chain = f"scale=240:240:out_color_matrix=bt709,crop=192:160:4*n:0,format=yuv420p,{tags}"
    return encode(
        PHOTOGRAPHS / "astronaut.png", "bt709.mp4", f"-frames:v 3 -vf {chain} -qp 0", before="-loop 1"
    )
