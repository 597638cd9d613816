import pytest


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


def test_a_repeated_frame_is_found_when_the_lengths_agree(real_clips, encode, psnr):
    ref = real_clips["football_cif.mp4"]
    stutter = encode(ref, "stutter.mp4", "-vf loop=1:1:70,setpts=N/30/TB -frames:v 120 -crf 30")
    (note,) = psnr(ref, stutter).notes
    assert "out of step at frame 70:" in note or "out of step at frame 71:" in note
    assert "n-1" in note


def test_a_still_picture_has_no_clear_offset(encode, psnr):
    still = encode("smptebars=size=96x64", "still.y4m", "-frames:v 30 -pix_fmt yuv420p", before="-f lavfi")
    result = psnr(still, still, offset="auto")
    assert result.offset == 0
    assert "almost as well" in result.notes[0]


def test_another_rate_with_the_same_frames_is_paired_by_number(encode, moving_clip, identical):
    relabelled = encode(moving_clip, "fast.mp4", "-qp 0", before="-r 60")
    (note,) = identical(moving_clip, relabelled).notes
    assert "60 frames/s and the reference 25" in note
