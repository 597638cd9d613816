"""The colour differences against the colour-science package."""

import colour
import numpy as np
import pytest
import torch

import gpuqa
from gpuqa import metrics
from gpuqa.metrics.builtin.ciede2000.definition import difference
from gpuqa.video import VideoFormat, open_video, read_batches
from tests.metrics import oracles


@pytest.mark.parametrize(
    ("tags", "transfer", "primaries", "matrix"),
    [
        ("color_trc=smpte2084:color_primaries=bt2020:colorspace=bt2020nc", "pq", "bt2020", "2020"),
        ("color_trc=smpte2084:color_primaries=smpte432", "pq", "smpte432", "2020"),
        ("color_trc=arib-std-b67", "hlg", "bt2020", "2020"),
        ("color_trc=bt709:colorspace=bt709", "bt1886", "bt709", "709"),
        ("color_trc=iec61966-2-1:color_primaries=smpte170m", "srgb", "smpte170m", "601"),
        ("colorspace=bt470bg", "bt1886", "bt709", "601"),
    ],
)
def test_delta_e_itp_follows_the_tags_of_an_encode(
    generated, encode, backend, tags, transfer, primaries, matrix
):
    ref, dist = generated("noisy", VideoFormat(64, 48, "420", 10))
    found = gpuqa.compare(
        ref, encode(dist, "tagged.mkv", f"-vf setparams={tags} -c:v ffv1"), "delta_e_itp", backend=backend
    )
    signals = []
    for path in (ref, dist):
        with open_video(path) as video:
            y, u, v = (plane.numpy() for plane in next(read_batches(video)).planes)
        stored = np.stack([y, *(each.repeat(2, 1).repeat(2, 2) for each in (u, v))], -1)
        signals.append(
            colour.YCbCr_to_RGB(stored, colour.WEIGHTS_YCBCR[f"ITU-R BT.{matrix}"], in_bits=10, in_int=True)
        )
    assert found.results[0].per_frame["delta_e_itp"] == pytest.approx(
        oracles.delta_e_itp(signals, transfer, primaries), rel=2e-5
    )
    assert found.settings["delta_e_itp"].items() >= {"transfer": transfer, "primaries": primaries}.items()


@pytest.mark.parametrize("transfer", oracles.DISPLAYS)
def test_a_step_of_one_level_anywhere_in_the_cube(backend, transfer):
    """Where float32 has the least to go by."""
    random = np.random.default_rng(3)
    ref = (
        random.integers(1, 1023, (4, 3, 32, 32)).astype("u2")
        >> np.array([0, 1, 3, 5], "u2")[:, None, None, None]
    )
    dist = ref + random.integers(0, 2, ref.shape).astype("u2")
    found = metrics.delta_e_itp(ref, dist, transfer=transfer, primaries="bt2020", bits=10, backend=backend)
    expected = oracles.delta_e_itp(
        [each.transpose(0, 2, 3, 1) / 1023 for each in (ref, dist)], transfer, "bt2020"
    )
    assert found.numpy() == pytest.approx(expected, rel=2e-4)


def test_the_ciede2000_formula_for_far_and_near_and_neutral_colours():
    random = np.random.default_rng(5)
    one, two = random.uniform((0, -120, -120), (100, 120, 120), (2, 3000, 3))
    two[:1000], one[2900:, 1:] = one[:1000] + random.normal(0, 2, (1000, 3)), 0
    found = difference(torch.tensor(one), torch.tensor(two), k=(1, 1, 1))
    assert found.numpy() == pytest.approx(colour.difference.delta_E_CIE2000(one, two), abs=1e-4)
