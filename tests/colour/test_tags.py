"""Video whose tags differ, against FFmpeg's zscale and the pictures that FFmpeg shows."""

import json
import random

import av
import numpy as np
import pytest

import gpuqa
from gpuqa.metrics import MetricSet

UNTAGGED = "setparams=color_primaries=unknown:color_trc=unknown"
SHOWN = f"-c:v png -vf scale=flags=accurate_rnd+full_chroma_int,format=rgb24,{UNTAGGED}"


def result_of(ref, dist, metrics="psnr", **options):
    return gpuqa.compare(ref, dist, metrics, device="cpu", **options).results[0]


@pytest.fixture(scope="module")
def pq(encode, bt709):
    return encode(
        bt709, "pq.mp4", "-vf zscale=t=smpte2084:p=bt2020:m=bt2020nc:npl=400,format=yuv444p10le -qp 0"
    )


@pytest.mark.parametrize(
    "chain", ["zscale=m=170m", "setparams=colorspace=smpte170m", "zscale=m=2020_ncl:r=pc"]
)
def test_a_colour_metric_reads_each_file_by_its_own_matrix(bt709, encode, score, chain):
    dist = encode(bt709, "dist.mp4", f"-vf {chain} -qp 0")
    shown = [encode(path, "shown.mov", SHOWN) for path in (bt709, dist)]
    assert score(bt709, dist) == pytest.approx(score(*shown), abs=0.5)
    assert score(bt709, dist, "delta_e_itp") == pytest.approx(score(*shown, "delta_e_itp"), abs=0.3)


@pytest.mark.parametrize("pix_fmt", ["yuv444p", "yuv444p10le"])
@pytest.mark.parametrize("matrix", ["170m", "2020_ncl", "170m:r=pc"])
def test_other_metrics_get_the_reference_s_matrix(bt709, encode, matrix, pix_fmt):
    ref = encode(bt709, "ref.mp4", f"-pix_fmt {pix_fmt} -qp 0")
    dist = encode(ref, "dist.mp4", f"-vf zscale=m={matrix} -qp 0")
    back = encode(dist, "back.mp4", f"-vf zscale=m=709:r=tv,format={pix_fmt} -qp 0")
    result = result_of(back, dist)
    assert "matrix_converted" in result.note_codes
    assert max(result.summary[f"mse_{plane}"]["max"] for plane in "yuv") < 0.01
    assert result_of(ref, dist, keep_colour=True).summary["psnr_y"]["max"] < 45


def test_the_same_samples_under_another_matrix_are_identical_only_as_stored(bt709, encode, score):
    dist = encode(bt709, "dist.mp4", "-vf setparams=colorspace=smpte170m -qp 0")
    assert score(bt709, dist, "psnr") < 45 and score(bt709, dist) < 90
    for options in ({"keep_colour": True}, {"matrix": "bt709"}):
        assert score(bt709, dist, "psnr", **options) == score(bt709, dist, **options) == 100
    assert result_of(bt709, dist, keep_colour=True).note_codes == ["colour_kept"]


@pytest.mark.parametrize(
    "tags",
    [
        "color_trc=smpte170m:color_primaries=smpte170m",
        "color_trc=iec61966-2-1:color_primaries=bt470bg",
        "color_trc=bt2020-10",
        "color_trc=unknown:color_primaries=unknown:colorspace=unknown",
    ],
)
def test_tags_that_mean_nearly_the_same_are_no_conflict(bt709, encode, score, tags):
    dist = encode(bt709, "dist.mp4", f"-vf setparams={tags} -qp 0")
    assert score(bt709, dist, "psnr") == score(bt709, dist) == 100 and result_of(bt709, dist).notes == []


@pytest.mark.parametrize(
    "tags",
    [
        "color_trc=smpte2084",
        "color_trc=arib-std-b67",
        "color_trc=linear",
        "color_primaries=bt2020",
        "colorspace=ycgco",
    ],
)
def test_tags_that_conflict_are_refused_by_the_metrics_of_samples(bt709, encode, score, refusal, tags):
    dist = encode(bt709, "dist.mp4", f"-vf setparams={tags} -qp 0")
    for metric in ("psnr", "vmaf"):
        message = refusal(bt709, dist, metric)
        assert (message.code, message.file) == ("colours_conflict", str(dist))
    assert "--keep-colour" in message and "--filter-ref" in message
    assert score(bt709, dist, "psnr", keep_colour=True) == score(dist, dist, "psnr") == 100
    assert (
        score(
            bt709,
            dist,
            "cambi",
            scale="240x200",
            metric_options={"cambi": {"enc_width": 240, "enc_height": 200}},
        )
        >= 0
    )


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_a_faithful_copy_in_another_light_has_little_colour_error(pq, encode, score, refusal, backend):
    hlg = encode(pq, "hlg.mp4", "-vf zscale=t=arib-std-b67:npl=1000:agamma=0 -qp 0")
    mistagged = encode(pq, "mistagged.mp4", "-vf setparams=color_trc=arib-std-b67 -qp 0")
    errors = [
        score(*pair, "delta_e_itp", backend=backend) for pair in ((pq, hlg), (hlg, pq), (pq, mistagged))
    ]
    assert errors[0] == pytest.approx(errors[1], abs=1e-3) and errors[0] < 1.5 and errors[2] > 30
    assert refusal(pq, hlg).code == refusal(pq, hlg, "ssimulacra2").code == "colours_conflict"


def test_cvvdp_shows_each_file_in_its_own_light(pq, encode, score):
    hlg = encode(pq, "hlg.mp4", "-vf zscale=t=arib-std-b67:npl=1000:agamma=0 -qp 0")
    mistagged = encode(pq, "mistagged.mp4", "-vf setparams=color_trc=arib-std-b67 -qp 0")
    assert score(pq, hlg, "cvvdp", frames=1) > 9.8 > 9 > score(pq, mistagged, "cvvdp", frames=1)


def test_sdr_in_a_pq_signal_and_in_a_wide_gamut_has_the_same_colours(bt709, encode, score):
    ref = encode(bt709, "ref.mp4", "-pix_fmt yuv444p10le -qp 0")
    in_pq = encode(ref, "pq.mp4", "-vf zscale=t=smpte2084:p=bt2020:m=bt2020nc:npl=100:agamma=0 -qp 0")
    wide = encode(ref, "wide.mp4", "-vf zscale=p=bt2020:agamma=0 -qp 0")
    assert score(ref, in_pq, "delta_e_itp") < 1.5 and score(ref, wide, "delta_e_itp") < 1
    as_bt1886 = {"metric_options": {"ssimulacra2": {"transfer": "bt1886"}}}
    assert score(ref, wide, **as_bt1886) > 93 > 85 > score(ref, wide, keep_colour=True)


def test_the_documented_tone_mapping_gets_past_the_refusal(bt709, pq, score):
    chain = (
        "scale=out_transfer=bt709:out_primaries=bt709:out_color_matrix=bt709:intent=perceptual,format=yuv420p"
    )
    assert score(bt709, pq, "psnr", filter_dist=chain, frames=1) > 10


@pytest.mark.parametrize("quality", ["-qp 0", "-crf 36", "-crf 30 -s 96x80"])
@pytest.mark.parametrize("matrix", ["bt601", "bt709", "bt2020"])
def test_the_matrix_of_untagged_video_is_found_from_its_rgb_source(bt709, encode, matrix, quality):
    rgb = encode(bt709, "rgb.mov", SHOWN)
    chain = f"scale=out_color_matrix={matrix},format=yuv420p,setparams=colorspace=unknown"
    dist = encode(rgb, "dist.mp4", f"-vf {chain} {quality}")
    found, given = (result_of(rgb, dist, "psnr,ssimulacra2", matrix=own) for own in (None, matrix))
    if quality == "-qp 0":
        assert found.summary["psnr_y"]["min"] == 100 and found.summary == given.summary
        assert result_of(dist, rgb).summary["psnr_y"]["min"] == 100
    else:  # Where the coding noise hides the matrix, it hardly moves the score.
        assert found.summary["psnr_y"]["mean"] == pytest.approx(given.summary["psnr_y"]["mean"], abs=0.1)
        assert found.read_as["distorted"]["matrix"] == "bt601" or matrix != "bt601"


@pytest.mark.parametrize("offset", [3, "auto"])
def test_the_matrix_is_judged_by_the_frames_that_are_paired(moving_clip, encode, offset):
    rgb = encode(moving_clip, "rgb.mov", SHOWN)
    chain = "trim=start_frame=3,setpts=PTS-STARTPTS,scale=out_color_matrix=bt709,format=yuv420p"
    dist = encode(rgb, "dist.y4m", f"-vf {chain}")
    assert result_of(rgb, dist, offset=offset).summary["psnr_y"]["min"] == 100


@pytest.mark.parametrize("codec", ["libvpx -crf 4 -b:v 9M", "mjpeg -q:v 2 -strict -1"])
@pytest.mark.parametrize("chain", ["setparams=colorspace=unknown", "zscale=m=170m"])
def test_a_codec_that_always_says_bt601_is_judged_by_its_pictures(bt709, encode, codec, chain):
    dist = encode(bt709, "dist.mkv", f"-vf {chain} -c:v {codec}")
    errors = [result_of(bt709, dist, keep_colour=own).summary["mse_y"]["mean"] for own in (False, True)]
    assert errors[0] < errors[1] / 2 if "zscale" in chain else errors[0] == errors[1]


def test_deep_video_without_tags_is_refused_by_the_metrics_of_absolute_light(
    pq, bt709, encode, score, refusal
):
    dist = encode(pq, "dist.mp4", "-crf 30")
    bare = [encode(path, "bare.y4m", "-strict -1") for path in (pq, dist)]
    assert refusal(*bare, "delta_e_itp").code == refusal(*bare, "cvvdp").code == "needs_transfer"
    given = score(*bare, "delta_e_itp", metric_options={"delta_e_itp": {"transfer": "pq"}})
    assert (
        given
        == score(bare[0], dist, "delta_e_itp")
        == score(pq, bare[1], "delta_e_itp")
        == score(pq, dist, "delta_e_itp")
    )
    shallow = encode(bt709, "shallow.y4m")
    assert score(shallow, encode(shallow, "deep.y4m", "-pix_fmt yuv420p10le -strict -1"), "delta_e_itp") == 0


def test_cambi_follows_the_tag(encode, score):
    ramp = "color=s=320x240:d=0.04,format=yuv420p10le,geq=lum=700+floor(X/20):cb=512:cr=512"
    clips = [
        encode(ramp, "a.mkv", f"-vf setparams=color_trc={tag} -c:v ffv1", "-f lavfi")
        for tag in ("smpte2084", "bt709")
    ]
    by_option = [
        score(clips[1], None, "cambi", metric_options={"cambi": {"eotf": own}}) for own in ("pq", "bt1886")
    ]
    assert [score(clip, None, "cambi") for clip in clips] == by_option and by_option[0] != by_option[1]


def test_results_record_the_tags_and_the_hdr_metadata(clips, encode, cli):
    ref = clips / "roof_1080p_pq.mp4"
    bare = encode(ref, "bare.mp4", f"-frames:v 1 -s 192x108 -vf {UNTAGGED},sidedata=delete -preset ultrafast")
    document = json.loads(cli("compare", ref, bare, "-m", "psnr", "--frames", 1, "--json", "-").out)
    colour, (result,) = document["reference"]["colour"], document["results"]
    assert (colour["max_cll"], colour["max_fall"], colour["hdr10_plus"]) == (1000, 200, True)
    assert colour["mastering_display"]["primaries"][:2] == [0.15, 0.06]
    assert (colour["transfer"], result["distorted"]["colour"]["transfer"]) == ("pq", None)
    read_as = {"matrix": "bt2020", "transfer": "pq", "primaries": "bt2020", "full_range": False}
    assert result["read_as"] == {"reference": read_as, "distorted": read_as}
    assert "hdr_signalling_lost" in result["note_codes"]
    assert result_of(ref, ref, frames=1).notes == []


def as_profile_5(data):
    """In the first RPU, clear `vdr_rpu_profile`, set `bl_video_full_range_flag`, and mend the checksum."""
    start = data.index(bytes.fromhex("7c011908090840613650"))
    stop = start + int.from_bytes(data[start - 4 : start])
    body, crc = bytes.fromhex("0809004061b650") + data[start + 10 : stop - 5], 0xFFFFFFFF
    for byte in body.replace(b"\0\0\3", b"\0\0"):
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ 0x104C11DB7 * (crc >> 31)
    return data[: start + 3] + body + crc.to_bytes(4) + data[stop - 1 :]


def test_dolby_vision_is_refused_only_where_its_samples_are_not_yuv(clips, tmp_path, score, refusal):
    compatible, ipt = clips / "fall_1080p_hlg.mov", tmp_path / "ipt.mov"
    ipt.write_bytes(as_profile_5(compatible.read_bytes()))
    assert score(compatible, compatible, "delta_e_itp", frames=1) == 0
    for metric in ("delta_e_itp", "ssimulacra2", "ciede2000"):
        assert refusal(ipt, ipt, metric).code == "dolby_vision_5"
    assert refusal(compatible, ipt).code == "colours_conflict" and score(ipt, ipt, "psnr", frames=1) == 100


def test_pushed_frames_are_read_by_their_tags(bt709, encode):
    dist = encode(bt709, "dist.mp4", "-vf zscale=m=170m -qp 0")
    with (
        av.open(bt709) as first,
        av.open(dist) as second,
        MetricSet("psnr,ssimulacra2", device="cpu") as pushed,
    ):
        for pair in zip(first.decode(video=0), second.decode(video=0), strict=True):
            pushed.update(*pair)
        assert pushed.finish().summary == result_of(bt709, dist, "psnr,ssimulacra2").summary


@pytest.fixture(scope="module")
def mixed_pairs(bt709, encode):
    refs = [
        encode(bt709, "ref.y4m"),
        bt709,
        encode(bt709, "ref.mov", SHOWN),
        encode(bt709, "ref_192x160.yuv"),
    ]
    chains = [
        "null",
        "zscale=m=170m",
        f"{UNTAGGED}:colorspace=unknown,setpts=N/60/TB -r 60",
        "setparams=color_trc=smpte2084:color_primaries=bt2020:colorspace=bt2020nc",
        "setparams=color_primaries=smpte432",
        "scale=96:80:out_range=pc -pix_fmt yuv444p10le",
    ]
    dists = [encode(bt709, "dist.mp4", f"-vf {chain} -crf 26") for chain in chains]
    return [(ref, dist) for ref in refs for dist in dists]


@pytest.mark.parametrize("seed", range(2))
def test_a_pair_keeps_its_score_however_a_batch_is_shuffled_and_split(mixed_pairs, tmp_path, seed):
    draw, names = random.Random(seed), ["delta_e_itp,ssimulacra2", "psnr,xpsnr,ciede2000"][seed]
    pairs = draw.sample(mixed_pairs, len(mixed_pairs))
    gpuqa.batch(draw.sample(pairs, draw.randint(3, 12)), out=tmp_path, metrics=names, device="cpu", jobs=1)
    found = gpuqa.batch(pairs, out=tmp_path, metrics=names, device="cpu", jobs=1)
    assert found.reused and 0 < len(found.failures) < len(pairs) / 2
    for pair, result in zip(pairs, found.results, strict=True):
        try:
            alone = result_of(*pair, names)
        except gpuqa.GpuqaError as error:
            assert result.error == str(error)
            continue
        assert (result.read_as, result.notes) == (alone.read_as, alone.notes)
        for column, pooled in alone.summary.items():
            np.testing.assert_allclose(result.summary[column]["mean"], pooled["mean"], 1e-6)
