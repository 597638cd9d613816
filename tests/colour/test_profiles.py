"""Gamma chunks, ICC profiles and primaries, against colour-science and littlecms."""

import io
import struct

import colour
import numpy as np
import pytest
from PIL import Image, ImageCms

import gpuqa
from gpuqa.video.conversion.curves import as_srgb

D50 = colour.CCS_ILLUMINANTS["CIE 1931 2 Degree Standard Observer"]["D50"]
SRGB = 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045


def fixed(values):
    return struct.pack(f">{len(values)}i", *(round(value * 65536) for value in values))


def parametric(*parameters):
    return struct.pack(">4s4xH2x", b"para", (1, 3, 4, 5, 7).index(len(parameters))) + fixed(parameters)


def sampled(*levels):
    return struct.pack(f">4s4xI{len(levels)}H", b"curv", len(levels), *levels)


def profile(tags, space=b"RGB "):
    """The least that littlecms reads, by ICC.1:2022."""
    tags = {b"wtpt": b"XYZ \0\0\0\0" + fixed((0.9642, 1, 0.8249)), **tags}
    table, body = struct.pack(">I", len(tags)), b""
    for name, data in tags.items():
        table += struct.pack(">4sII", name, 132 + 12 * len(tags) + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    header = struct.pack(
        ">I4xB3x4s4s4s12x4s28x", 128 + len(table + body), 4, b"mntr", space, b"XYZ ", b"acsp"
    )
    return (header + fixed((0.9642, 1, 0.8249))).ljust(128, b"\0") + table + body


def matrix_profile(name, *curves):
    to_xyz = colour.RGB_COLOURSPACES[name].chromatically_adapt(D50, "D50", "Bradford").matrix_RGB_to_XYZ
    tags = {}
    for letter, column, curve in zip((b"r", b"g", b"b"), to_xyz.T, (curves * 3)[:3], strict=True):
        tags |= {letter + b"XYZ": b"XYZ \0\0\0\0" + fixed(column), letter + b"TRC": curve}
    return profile(tags)


def by_littlecms(samples, icc):
    source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(icc)), ImageCms.createProfile("sRGB")
    return np.array(ImageCms.profileToProfile(Image.fromarray(samples), source, srgb, 1, "RGB"))


def stored_in(samples, name, encode):
    light = colour.RGB_to_RGB(colour.cctf_decoding(samples / 255), "sRGB", name, "Bradford")
    return np.rint(encode(light.clip(0, 1)) * 255).astype(np.uint8)


SPACES = {
    "Display P3": (parametric(*SRGB), colour.cctf_encoding),
    "Adobe RGB (1998)": (sampled(563), lambda light: light ** (256 / 563)),
    "ProPhoto RGB": (parametric(1.8), lambda light: light ** (1 / 1.8)),
}


@pytest.mark.parametrize("suffix", ["png", "webp", "tif"])
@pytest.mark.parametrize("name", SPACES)
def test_a_faithful_copy_in_another_space_scores_well_only_with_its_profile(
    photograph, saved, score, refusal, name, suffix
):
    (curve, encoding), ref = SPACES[name], saved("ref.png", photograph())
    samples = stored_in(photograph(), name, encoding)
    tagged = saved(f"tagged.{suffix}", samples, icc_profile=matrix_profile(name, curve), lossless=True)
    stripped = saved("stripped.png", samples)
    assert score(ref, tagged) > 94 and score(tagged, ref) > 94 and score(ref, stripped) < 91
    assert score(ref, tagged, "delta_e_itp") < 1 < score(ref, stripped, "delta_e_itp")
    assert score(ref, tagged, "ciede2000") > score(ref, stripped, "ciede2000") + 10
    assert score(tagged, stripped) < 91 and score(tagged, stripped, keep_colour=True) == 100
    assert refusal(ref, tagged).code == refusal(tagged, stripped).code == "colours_conflict"
    assert score(tagged, tagged, "psnr") == score(tagged, stripped, "psnr", keep_colour=True) == 100


@pytest.mark.parametrize("suffix", ["jpg", "avif"])
def test_a_lossy_file_with_a_profile_scores_as_littlecms_shows_it(photograph, saved, score, suffix):
    icc, ref = matrix_profile("Display P3", parametric(*SRGB)), saved("ref.png", photograph())
    path = saved(f"a.{suffix}", stored_in(photograph(), "Display P3", colour.cctf_encoding), icc_profile=icc)
    shown = saved("shown.png", by_littlecms(np.array(Image.open(path)), icc))
    assert score(ref, path) == pytest.approx(score(ref, shown), abs=1)


def test_errors_outside_the_srgb_gamut_count(saved, score):
    icc, ref = matrix_profile("Display P3", parametric(*SRGB)), np.full((32, 32, 3), (0, 255, 0), np.uint8)
    dist = ref + np.uint8([60, 0, 0])
    assert (
        np.ptp(by_littlecms(ref, icc)[..., :2] - by_littlecms(dist, icc)[..., :2]) == 0
    )  # Both are clipped.
    pair = saved("a.png", ref, icc_profile=icc), saved("b.png", dist, icc_profile=icc)
    ictcp = [
        colour.RGB_to_ICtCp(
            100 * colour.RGB_to_RGB(colour.cctf_decoding(own[0, 0] / 255), "Display P3", "ITU-R BT.2020")
        )
        for own in (ref, dist)
    ]
    assert score(*pair, "delta_e_itp") == pytest.approx(colour.delta_E(*ictcp, method="ITP"), rel=2e-3)
    assert score(*pair) < 95


CURVES = [
    sampled(),
    sampled(461),
    sampled(0, 3000, 15000, 36000, 65535),
    parametric(2.6),
    parametric(2.2, 1.1, -0.1),
    parametric(2.2, 1.05, -0.1, 0.1),
    parametric(1 / 0.45, 1 / 1.099, 0.099 / 1.099, 1 / 4.5, 0.081),
    parametric(2, 0.9, 0.05, 0.2, 0.1, 0.0025, 0.002),
]


@pytest.mark.parametrize("at", range(len(CURVES)))
def test_each_kind_of_curve_is_that_of_littlecms(at):
    icc = matrix_profile("sRGB", *(CURVES * 2)[at : at + 3])
    ramps = np.repeat(np.arange(256, dtype=np.uint8), 3).reshape(1, 256, 3)
    found = as_srgb(icc, np.arange(256) / 255)[[2, 0, 1]].T * 255
    np.testing.assert_allclose(found, by_littlecms(ramps, icc)[0], atol=1.01)


def test_a_grey_profile_is_applied(photograph, saved, score):
    grey, icc = photograph()[..., 1], profile({b"kTRC": parametric(1.8)}, b"GRAY")
    shown = saved("shown.png", by_littlecms(grey, icc))
    assert (
        score(shown, saved("tagged.png", grey, icc_profile=icc)) > 95 > score(shown, saved("plain.png", grey))
    )


def test_a_profile_of_tables_goes_through_littlecms(photograph, saved, score):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T[:, ::-1]  # Red and blue change places.
    xyz = colour.RGB_to_XYZ(corners, "sRGB", D50, "Bradford")
    curves = np.rint(np.linspace(0, 1, 64) ** 2.2 * 65535).tolist() * 3
    tables = np.array([*curves, *np.rint(xyz.ravel() * 32768), *[0, 65535] * 3], ">u2").tobytes()
    head = struct.pack(">4s4x3Bx", b"mft2", 3, 3, 2) + fixed(np.eye(3).ravel()) + struct.pack(">2H", 64, 2)
    icc = profile({b"A2B0": head + tables})
    shown = by_littlecms(photograph(), icc)
    assert np.abs(shown.astype(int) - photograph()[..., ::-1]).mean() < 5
    assert score(saved("shown.png", shown), saved("tagged.png", photograph(), icc_profile=icc)) == 100


@pytest.mark.parametrize("gamma", [1.0, 1.8, 2.8])
def test_a_gamma_chunk_is_applied(photograph, saved, score, refusal, gamma):
    stored = photograph()
    shown = np.rint(colour.cctf_encoding((stored / 255) ** gamma) * 255).astype(np.uint8)
    ref, tagged = saved("ref.png", shown), saved("a.png", stored, {b"gAMA": round(1e5 / gamma).to_bytes(4)})
    assert score(ref, tagged) > 95 and score(ref, saved("stripped.png", stored)) < 75
    assert refusal(ref, tagged).code == "colours_conflict"


def test_a_chunk_of_chromaticities_is_applied(photograph, saved, score):
    adobe = colour.RGB_COLOURSPACES["Adobe RGB (1998)"]
    places = np.rint(np.append(adobe.whitepoint, adobe.primaries) * 1e5).astype(">u4").tobytes()
    tagged = saved("a.png", stored_in(photograph(), adobe.name, colour.cctf_encoding), {b"cHRM": places})
    assert score(saved("ref.png", photograph()), tagged) > 95


@pytest.mark.parametrize(
    "options",
    [
        {"icc_profile": ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()},
        {
            "icc_profile": matrix_profile(
                "sRGB", sampled(*np.rint(colour.cctf_decoding(np.linspace(0, 1, 1024)) * 65535).astype(int))
            )
        },
        {"chunks": {b"gAMA": (45455).to_bytes(4)}},
        {"chunks": {b"gAMA": (100_000).to_bytes(4), b"sRGB": b"\0"}},
        {"chunks": {b"cHRM": bytes(32), b"gAMA": bytes(4)}},
    ],
)
def test_the_many_ways_to_say_srgb_change_nothing(photograph, saved, score, options):
    pair = saved("plain.png", photograph()), saved("tagged.png", photograph(), **options)
    assert score(*pair) == score(*pair, "psnr") == 100 and score(*pair, "delta_e_itp") == 0


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_profile_never_ends_in_a_traceback(photograph, saved, seed):
    random, icc = np.random.default_rng(seed), bytearray(matrix_profile("Display P3", parametric(*SRGB)))
    for at in random.integers(0, len(icc), 12):
        icc[at] = random.integers(256)
    files = saved("ref.png", photograph(side=32)), saved("a.png", photograph(side=32), icc_profile=bytes(icc))
    summary = gpuqa.compare(*files, "ssimulacra2,delta_e_itp").results[0].summary
    assert np.isfinite([pooled["mean"] for pooled in summary.values()]).all()


def test_pictures_of_two_spaces_are_not_one_video(photograph, saved, refusal, tmp_path):
    saved("1.png", photograph())
    saved("2.png", photograph(), icc_profile=matrix_profile("Display P3", parametric(*SRGB)))
    assert refusal(tmp_path, tmp_path).code == "colour_changes"
