import io
import re
from fractions import Fraction

import av
import numpy as np
import pytest
import scipy.fft
import torch
from hypothesis import given, strategies as st

from gpuqa.rdmodels.clip import picture_table
from gpuqa.rdmodels.mpeg2.blocks import pad_to_macroblocks, to_macroblocks
from gpuqa.rdmodels.mpeg2.encoder import Encoder
from gpuqa.rdmodels.mpeg2.picture import PreparedFrame
from gpuqa.rdmodels.mpeg2.transform import forward_dct, level_sizes


def encode(frames, *, quantiser=None, fps=Fraction(30), measured=False):
    """The stream, and for each frame (its table, its quantisers, what the encoder returned)."""
    height, width = frames[0][0].shape
    encoder, random, steps = Encoder(width, height, fps, 15), np.random.default_rng(0), []
    for frame in frames:
        picture = encoder.prepare(pad_to_macroblocks(frame))
        quantisers = np.full(len(picture), quantiser) if quantiser else random.integers(1, 32, len(picture))
        table = picture_table(picture, 0, with_distortion=measured)
        steps.append((table, quantisers, encoder.encode(picture, quantisers)))
    return b"".join(encoded.data for *_, encoded in steps), steps


def differences(decoded, steps):
    """For each frame, the absolute differences between FFmpeg's samples and the encoder's own."""
    return [
        torch.cat(
            [
                (theirs.int() - ours[: len(theirs), : theirs.shape[1]]).abs().ravel()
                for theirs, ours in zip(planes, encoded.reconstruction, strict=True)
            ]
        )
        for planes, (*_, encoded) in zip(decoded, steps, strict=True)
    ]


def at_quantisers(array, quantisers):
    return array[np.arange(len(array)), quantisers - 1]


@pytest.mark.parametrize("quantiser", [None, 1, 31])
def test_ffmpeg_decodes_real_video_to_the_reconstruction_and_the_bits_are_as_counted(
    decode, football, quantiser
):
    data, steps = encode(football, quantiser=quantiser)
    assert "".join(table.frame_type[0] for table, *_ in steps) == "IPPPPPPPPIP"
    for table, quantisers, encoded in steps:
        assert np.array_equal(at_quantisers(table.bits, quantisers), encoded.coefficient_bits)
    # Its integer inverse DCT may be off by one, which adds up over a group; its float one only on near ties.
    by_default, by_float = (differences(decode(data, idct=idct), steps) for idct in ("auto", "faani"))
    assert by_default[0].max() <= 1
    assert max(frame.max() for frame in by_default) <= 3
    assert max(frame.max() for frame in by_float) <= 1
    assert max(frame.float().mean() for frame in by_float) < 0.002


@given(
    width=st.integers(1, 50),
    height=st.integers(1, 40),
    contrast=st.sampled_from([1, 2, 256]),
    seed=st.integers(0, 99),
)
def test_any_size_and_the_harshest_pictures_decode(decode, width, height, contrast, seed):
    random = np.random.default_rng(seed)
    shapes = [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * 2]
    noise = [random.integers(0, contrast, shape) * (255 // max(contrast - 1, 1)) for shape in shapes]
    first = tuple(torch.tensor(plane, dtype=torch.uint8) for plane in noise)
    data, steps = encode([first, tuple(255 - plane for plane in first)])
    decoded = decode(data, idct="faani")
    assert [tuple(plane.shape) for plane in decoded[1]] == shapes
    assert max(frame.max() for frame in differences(decoded, steps)) <= 1
    for table, quantisers, encoded in steps:
        assert np.array_equal(at_quantisers(table.bits, quantisers), encoded.coefficient_bits)


@pytest.mark.parametrize("quantiser", [1, 6, 31])
def test_the_bytes_of_an_intra_slice_are_its_counted_bits_and_its_fixed_headers(football, quantiser):
    data, [(table, *_)] = encode(football[:1], quantiser=quantiser)
    slices = [unit for unit in re.split(b"\x00\x00\x01", data)[1:] if 1 <= unit[0] <= 0xAF]
    # After the start code: 6 bits for the slice, and for each macroblock 1 of address and 1 of type.
    bits = 6 + (table.bits[:, quantiser - 1] + 2).reshape(5, 7).sum(1)
    assert [len(unit) - 1 for unit in slices] == np.ceil(bits / 8).tolist()


def test_the_tabled_distortion_is_that_of_ffmpegs_pictures(decode, football):
    data, steps = encode(football[:2], measured=True)
    for source, decoded, (table, quantisers, _) in zip(
        football, decode(data, idct="faani"), steps, strict=False
    ):
        real = (to_macroblocks(source) - to_macroblocks(decoded)).double().square().mean((1, 2))
        assert at_quantisers(table.distortion, quantisers) == pytest.approx(real.numpy(), rel=0.01)


def test_rho_and_variance_follow_their_definitions(football):
    for reference in (None, football[0]):
        picture = PreparedFrame.prepare(football[1], reference, 15)
        table, residual = (
            picture_table(picture, 0, with_distortion=False),
            (picture.source - picture.prediction).numpy(),
        )
        for quantiser in (1, 9, 31):
            zeros = picture.code(torch.tensor(quantiser))[0].numpy() == 0
            assert table.rho[:, quantiser - 1] == pytest.approx(zeros.mean((1, 2)))
        assert table.variance == pytest.approx(
            (residual**2).mean((1, 2)) if reference else residual.var(2).mean(1)
        )


def test_a_flat_still_picture_costs_its_dc_codes_and_then_nothing():
    grey = tuple(torch.full((side, side), 128, dtype=torch.uint8) for side in (16, 8, 8))
    (intra, *_), (predicted, *_) = encode([grey, grey], measured=True)[1]
    assert set(intra.bits.ravel()) == {4 * (3 + 2) + 2 * (2 + 2)}
    assert (
        predicted.bits.max(),
        predicted.rho.min(),
        predicted.distortion.max(),
        predicted.variance.max(),
    ) == (0, 1, 0, 0)


def test_the_dct_is_scipys_in_zigzag_order():
    samples = np.random.default_rng(0).integers(-255, 256, (50, 8, 8))
    expected = scipy.fft.dctn(samples, axes=(1, 2), norm="ortho").reshape(-1, 64)
    ours = forward_dct(torch.tensor(samples).view(-1, 64)).numpy()
    assert np.abs(ours[:, :10] - expected[:, [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]]).max() < 0.5001
    assert np.abs(np.sort(ours) - np.sort(expected)).max() < 0.5001


def test_float_division_gives_every_level_exactly():
    sizes, quantisers = torch.arange(2048).view(-1, 1), torch.arange(1, 32)
    assert torch.equal(level_sizes(sizes, quantisers, intra=False).long(), sizes // (2 * quantisers))


@pytest.mark.parametrize("fps", ["24000/1001", "25", "15", "120", "25/2"])
def test_the_frame_rate_is_signalled(football, fps):
    with av.open(io.BytesIO(encode(football[:1], fps=Fraction(fps))[0]), format="mpegvideo") as container:
        context = container.streams.video[0].codec_context
        assert (context.name, context.profile, context.framerate) == ("mpeg2video", "Main", Fraction(fps))
