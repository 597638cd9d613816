import io

import av
import numpy as np
import pytest
import torch

from gpuqa.rdmodels import QUANTISERS, MacroblockTable


def planes_of(frame):
    rows = (
        np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes
    )
    return tuple(map(torch.tensor, rows))


@pytest.fixture(scope="session")
def decode():
    """FFmpeg's pictures, with every check that it has made fatal, and with no complaint allowed."""

    def call(data, **options):
        level = av.logging.get_level()
        av.logging.set_level(av.logging.WARNING)
        try:
            with (
                av.logging.Capture(local=False) as log,
                av.open(io.BytesIO(data), format="mpegvideo") as container,
            ):
                context = container.streams.video[0].codec_context
                context.options = {
                    "err_detect": "bitstream+buffer+explode+careful+compliant+aggressive",
                    **options,
                }
                context.thread_count = 1
                frames = list(container.decode(video=0))
        finally:
            av.logging.set_level(level)
        assert [message for _, source, message in log if source == "mpeg2video"] == []
        assert not any(frame.is_corrupt for frame in frames)
        return [planes_of(frame) for frame in frames]

    return call


@pytest.fixture(scope="session")
def football(clips):
    """Eleven frames of fast motion, 112x80."""
    with av.open(str(clips / "football_cif.mp4")) as container:
        frames = [planes_of(frame) for _, frame in zip(range(11), container.decode(video=0), strict=False)]
    return [(y[96:176, 128:240], u[48:88, 64:120], v[48:88, 64:120]) for y, u, v in frames]


@pytest.fixture(scope="session")
def make_table():
    """P-frames of 3x4 made-up macroblocks. `bits` and `distortion` are functions of (variance, rho)."""

    def make(bits=None, distortion=None, *, frames=3, seed=0, **columns):
        random = np.random.default_rng(seed)
        frame, row, column = np.indices((frames, 3, 4)).reshape(3, -1)
        variance = random.uniform(20, 400, (len(frame), 1))
        rho = 1 - np.exp(-QUANTISERS / np.sqrt(variance) * random.uniform(1, 2, variance.shape)) * 0.6
        noise = random.uniform(0.7, 1.3, (2, *rho.shape))
        arrays = {
            "variance": variance[:, 0],
            "rho": rho,
            "bits": bits(variance, rho) + 0 * rho if bits else np.round(2300 * (1 - rho) * noise[0]),
            "distortion": distortion(variance, rho) + 0 * rho if distortion else variance * rho**8 * noise[1],
        }
        arrays |= {"frame": frame, "frame_type": np.full(len(frame), "P"), "row": row, "column": column}
        return MacroblockTable(**arrays | columns)

    return make
