"""Filter chains and film grain, against FFmpeg's own."""

import json

import pytest

import gpuqa
from gpuqa import GpuqaError

CHAINS = {
    "yadif": 25,
    "bwdif=send_field": 50,
    "scale=192:128:flags=lanczos+accurate_rnd+bitexact, format=yuv444p10le": 25,
    "fps=15": 15,
    r"crop='min(iw,80)':max(ih/2\,40),trim=end_frame=9": 25,
    "scale=out_color_matrix=bt601:flags=accurate_rnd+bitexact": 25,
}


@pytest.mark.parametrize("chain", CHAINS)
def test_a_chain_gives_ffmpeg_s_frames(encode, ffmpeg, moving_clip, identical, tmp_path, chain):
    source = encode(moving_clip, "source.mkv", "-vf setparams=field_mode=bff:colorspace=bt709 -c ffv1")
    ffmpeg("-i", source, "-vf", chain, "-c", "ffv1", expected := tmp_path / "expected.mkv")
    result = identical(expected, source, filter_dist=chain, pair="time")
    assert (result.fps, result.notes[0]) == (CHAINS[chain], f"{source}: filtered by {chain}")
    assert result.bitrate_kbps == identical(source, source).bitrate_kbps
    assert len(identical(source, expected, filter_ref=chain, start=3, every=2).notes) == 1


def test_rates_survive_rounded_and_missing_timestamps(encode, moving_clip, identical):
    movie = encode(moving_clip, "a.mkv", "-c ffv1", before="-r 30000/1001")
    chain = dict.fromkeys(("filter_ref", "filter_dist"), "yadif=1")
    for other in (movie, encode(movie, "a_96x64.yuv")):
        result = identical(movie, other, **chain)
        assert float(result.fps) == pytest.approx(60000 / 1001)
        assert {"paired_by_time", "rates_differ"}.isdisjoint(result.note_codes)
    assert result.bitrate_kbps == pytest.approx(96 * 64 * 12 * 30 / 1001)


def test_the_chain_is_recorded_and_repeated_by_the_report(cli, moving_clip, tmp_path):
    arguments = "--filter-dist", "gblur=1", "--crop", "auto", "--report", tmp_path / "a.html", "--json", "-"
    document = json.loads(cli("compare", moving_clip, moving_clip, "-m", "psnr", *arguments).out)
    assert document["pairing"]["filter_dist"] == "gblur=1"
    assert "--crop auto --filter-dist gblur=1" in (tmp_path / "a.html").read_text()


def test_cambi_is_told_the_size_before_a_filter_scaled_it(encode, moving_clip):
    small = encode(moving_clip, "small.y4m", "-frames:v 1 -vf scale=324:216")
    found = gpuqa.compare(small, None, "cambi", filter_dist="scale=648:432:flags=lanczos")
    assert any("324x216" in note for note in found.notes)


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ("split[a][b];[a][b]hstack", "not one chain"),
        ("", "not one chain"),
        ("sharpen", "not in PyAV's FFmpeg"),
        ("metadata=print:file=a.txt", "cannot be used"),
        ("scale=wide=1", "refuses the filters"),
        ("hstack", "refuses the filters"),
        ("select=0", "no frame comes out"),
    ],
)
def test_bad_chains(moving_clip, psnr, chain, cause):
    with pytest.raises(GpuqaError, match=cause):
        psnr(moving_clip, moving_clip, filter_ref=chain)


@pytest.mark.parametrize(("name", "frames"), [("grain.mkv", 3), ("grain.avif", 1)])
def test_film_grain_can_be_left_off(encode, moving_clip, identical, psnr, name, frames):
    path = encode(
        moving_clip, name, f"-frames:v {frames} -c:v libaom-av1 -cpu-used 8 -aom-params film-grain-test=1"
    )
    grainy, clean = (
        encode(path, "a.y4m", before=f"-c:v libdav1d {way}") for way in ("", "-export_side_data film_grain")
    )
    assert psnr(grainy, clean).summary["psnr_y"]["max"] < 50
    notes = identical(grainy, path).notes + identical(clean, path, no_film_grain=True).notes
    assert [note.split("film grain ")[1][:8] for note in notes] == ["is added", "is left "]
