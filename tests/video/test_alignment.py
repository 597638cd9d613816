import re

import numpy as np
import pytest

import gpuqa
from gpuqa.video.pairing.alignment import AlignmentCheck
from gpuqa.video.pairing.slips import Window, find_slip
from tests.refusals import refused


@pytest.fixture(scope="module")
def real_clips(clips, encode):
    """Small copies of clips with fast motion, scene cuts and near stillness."""
    names = ("football_cif.mp4", "bikes.mp4", "carphone_pristine.mp4")
    return {name: encode(clips / name, "small.y4m", "-vf scale=176:144 -frames:v 120") for name in names}


@pytest.mark.parametrize("codec", ["libx264 -crf 45", "mpeg2video -q 31"])
def test_heavy_compression_is_not_taken_for_a_slip(real_clips, encode, psnr, codec):
    for ref in real_clips.values():
        assert psnr(ref, encode(ref, "poor.mkv", f"-c:v {codec}")).notes == []


@pytest.mark.parametrize("offset", [1, 17, 50])
def test_offsets_are_found_through_compression(real_clips, encode, psnr, offset):
    for ref in real_clips.values():
        late = encode(
            ref, "late.mp4", f"-vf trim=start_frame={offset},setpts=PTS-STARTPTS -crf 35 -preset veryfast"
        )
        result = psnr(ref, late, offset="auto")
        assert (result.offset, result.frames) == (offset, 120 - offset)


def refusal_of(psnr, *files, **options):
    with refused("out_of_step") as refusal:
        psnr(*files, **options)
    return str(refusal.value)


def advised(refusal, flag):
    return int(re.search(rf"--{flag} (-?\d+)", refusal)[1])


def test_a_repeated_frame_is_found_when_the_lengths_agree(real_clips, encode, psnr):
    ref = real_clips["football_cif.mp4"]
    stutter = encode(ref, "stutter.mp4", "-vf loop=1:1:70,setpts=N/30/TB -frames:v 120 -crf 30")
    assert re.search("out of step at frame 7[01]: .* n-1;", refusal_of(psnr, ref, stutter))


@pytest.mark.parametrize("shift", [-30, -8, -1, 1, 3, 8])
def test_the_offset_that_a_refusal_names_mends_the_pair(real_clips, encode, psnr, identical, shift):
    late = f"tpad=start={-shift}:start_mode=clone"
    early = f"trim=start_frame={shift},setpts=PTS-STARTPTS,tpad=stop={shift}:stop_mode=clone"
    for ref in real_clips.values():
        slipped = encode(ref, "slipped.y4m", f"-vf {late if shift < 0 else early} -frames:v 120")
        identical(ref, slipped, offset=advised(refusal_of(psnr, ref, slipped), "offset"), shortest=True)


def test_both_parts_that_a_refusal_names_are_in_step(encode, moving_clip, psnr, identical):
    dropped = encode(moving_clip, "dropped.y4m", "-vf select=not(between(n\\,20\\,21)),setpts=N/25/TB")
    refusal = refusal_of(psnr, moving_clip, dropped, shortest=True)
    before = identical(moving_clip, dropped, frames=advised(refusal, "frames"))
    after = identical(
        moving_clip, dropped, start=advised(refusal, "start"), offset=advised(refusal, "offset")
    )
    assert (before.frames, after.frames) == (20, 18)


@pytest.mark.parametrize(
    "options", [{"every": 3}, {"every": 12}, {"start": 30, "frames": 20}, {"pair": "time"}]
)
def test_a_slip_is_refused_whichever_frames_are_scored(real_clips, encode, psnr, options):
    ref = real_clips["football_cif.mp4"]
    late = encode(ref, "late.mp4", "-vf tpad=start=1:start_mode=clone -frames:v 120 -crf 30 -preset veryfast")
    assert advised(refusal_of(psnr, ref, late, **options), "offset") == -1


@pytest.mark.parametrize(("rate", "remedy"), [(15, "--pair time --shortest"), (30, "--fps")])
def test_half_of_the_frames_with_the_same_count_are_refused(clips, encode, psnr, rate, remedy):
    small = "scale=176:144,setpts=N/{}/TB -r {} -frames:v 50"
    ref = encode(clips / "foreman_cif.264", "ref.y4m", "-vf " + small.format(30, 30))
    halved = encode(clips / "foreman_cif.264", "half.mp4", "-vf framestep=2," + small.format(rate, rate))
    assert remedy in refusal_of(psnr, ref, halved)


@pytest.mark.parametrize("options", [{"pair": "index"}, {"offset": 0}])
def test_a_slip_is_scored_as_it_is_on_request(encode, moving_clip, psnr, options):
    late = encode(moving_clip, "late.y4m", "-vf tpad=start=1:start_mode=clone -frames:v 40")
    result = psnr(moving_clip, late, **options)
    assert result.frames == 40 and result.note_codes[0] == "out_of_step"


def test_a_metric_that_needs_no_reference_ignores_a_slip(encode, moving_clip):
    wide = encode(moving_clip, "wide.y4m", "-s 216x64")
    late = encode(wide, "late.y4m", "-vf tpad=start=1:start_mode=clone -frames:v 40")
    with_reference, alone = gpuqa.compare(wide, late, "cambi"), gpuqa.compare(late, metrics="cambi")
    assert with_reference.results[0].summary == alone.results[0].summary


def test_a_converted_rate_is_refused_only_if_it_is_further_out_than_conversion_puts_it(
    real_clips, encode, psnr
):
    ref = real_clips["football_cif.mp4"]
    assert psnr(ref, encode(ref, "slower.mp4", "-r 20 -crf 25"), pair="time").frames == 120
    late = encode(ref, "late.mp4", "-vf tpad=start=12:start_mode=clone -r 20 -crf 25")
    refusal_of(psnr, ref, late, pair="time", shortest=True)


def test_a_refusal_comes_long_before_the_end(encode, psnr, monkeypatch):
    source = "testsrc2=size=64x48,scroll=h=0.013,noise=alls=9:allf=t"
    ref = encode(source, "long.y4m", "-frames:v 1000 -pix_fmt yuv420p", before="-f lavfi")
    seen, see = [], AlignmentCheck.see
    monkeypatch.setattr(AlignmentCheck, "see", lambda *values: seen.append(values[1]) or see(*values))
    late = encode(ref, "late.y4m", "-vf loop=1:1:200,setpts=N/25/TB -frames:v 1000")
    assert "at frame 20" in refusal_of(psnr, ref, late) and seen[-1] < 300


@pytest.mark.parametrize(
    "change",
    [
        "-filter_complex split[a][b];[a][b]freezeframes=first=40:last=42:replace=40",
        "-filter_complex split[a][b];[a][b]freezeframes=first=20:last=100:replace=20",
        "-vf trim=end_frame=110,tpad=stop=10:stop_mode=clone",
        "-vf setpts=N/30/TB,framestep=3,fps=30,tpad=stop=3:stop_mode=clone -r 30 -frames:v 120",
        "-vf drawbox=t=fill:c=black:enable=between(n\\,30\\,50)",
        "-vf tmix=frames=2",
        "-vf hqdn3d=8:6:24:18",
    ],
)
def test_freezes_and_temporal_filters_are_scored(real_clips, encode, psnr, change):
    for ref in real_clips.values():
        assert psnr(ref, encode(ref, "held.mp4", f"{change} -crf 33 -preset veryfast")).frames == 120


def test_a_darker_copy_of_a_fade_is_not_taken_for_a_late_one(encode, psnr):
    fade = encode("smptebars=size=96x64,fade=in:0:40", "fade.y4m", "-frames:v 40", before="-f lavfi")
    assert psnr(fade, encode(fade, "darker.y4m", "-vf lutyuv=y=val*0.85")).frames == 40


def test_slides_that_are_all_late_are_refused_and_one_late_slide_is_a_freeze(encode, moving_clip, psnr):
    slides = encode(moving_clip, "slides.y4m", "-vf setpts=N*10/25/TB,fps=25 -frames:v 90")
    refusal_of(psnr, slides, encode(slides, "late.y4m", "-vf tpad=start=2:start_mode=clone -frames:v 90"))
    frozen = "-filter_complex split[a][b];[a][b]freezeframes=first=28:last=35:replace=28"
    assert psnr(slides, encode(slides, "frozen.y4m", frozen)).frames == 90


def test_an_offset_beyond_the_search_is_refused(real_clips, encode, psnr):
    ref = real_clips["football_cif.mp4"]
    with refused("no_offset_found"):
        psnr(ref, encode(ref, "lead_in.y4m", "-vf tpad=start=200"), offset="auto", shortest=True)


def test_a_still_picture_has_no_clear_offset(encode, psnr):
    still = encode("smptebars=size=96x64", "still.y4m", "-frames:v 30 -pix_fmt yuv420p", before="-f lavfi")
    result = psnr(still, still, offset="auto")
    assert result.offset == 0
    assert result.note_codes[0] == "doubtful_offset"


def test_another_rate_with_the_same_frames_is_paired_by_number(encode, moving_clip, identical):
    relabelled = encode(moving_clip, "fast.mp4", "-qp 0", before="-r 60")
    (note,) = identical(moving_clip, relabelled).notes
    assert (note.code, note.arguments) == ("rates_differ", {"fps": "60", "reference_fps": "25"})


@pytest.mark.parametrize(("share", "noise", "is_found"), [(0.3, 0.9, True), (0.03, 0.09, False)])
def test_a_faint_change_at_the_end_shows_a_slip_unless_it_is_as_small_as_a_freeze_s(share, noise, is_found):
    """The last two frames repeat the first two, with a change whose correlation is 0.32."""
    dice = np.random.default_rng(0)
    reference = dice.normal(128, 20, (5, 1500))
    change = share * (reference[1] - reference[0]) + noise * dice.normal(0, 20 * 2**0.5, 1500)
    middle = reference[:2].mean(axis=0)
    distorted = np.array([*reference[:3], middle - change / 2, middle + change / 2])
    slip = find_slip(Window(np.arange(5), reference, np.arange(5), distorted, True, 0))
    assert (slip is not None) == is_found
