"""Streams, edit lists, metadata, changes mid-stream, images and damage."""

import av
import pytest
from PIL import Image

from gpuqa import GpuqaError
from gpuqa.video import count_frames
from tests.refusals import refused


@pytest.fixture(scope="module")
def lossless(encode, moving_clip):
    return encode(moving_clip, "lossless.mp4", "-qp 0")


def test_cover_art_is_not_the_video(encode, moving_clip, lossless, identical):
    cover = encode(moving_clip, "cover.png", "-frames:v 1 -vf scale=320:320")
    both = encode(cover, "both.mp4", f"-i {lossless} -map 0 -map 1 -c copy -disposition:0 attached_pic")
    assert identical(moving_clip, both).notes == []


def test_of_two_video_streams_the_default_is_scored_and_named(encode, moving_clip, identical):
    streams = "-map 0 -map 0 -filter:v:0 negate -c ffv1 -disposition:0 0 -disposition:1 default"
    assert (
        "2 video streams; stream 1"
        in identical(moving_clip, encode(moving_clip, "two.mkv", streams)).notes[0]
    )


def test_frames_hidden_by_an_edit_list_are_not_scored(encode, moving_clip, lossless, identical):
    trimmed = encode(lossless, "trimmed.mp4", "-c copy", before="-ss 0.4")
    assert identical(moving_clip, trimmed, offset=10).frames == 30
    assert identical(moving_clip, trimmed, offset=10, start=33).frames == 7


def test_metadata_that_is_not_utf8(encode, moving_clip, identical):
    path = encode(moving_clip, "odd.avi", "-c ffv1 -metadata title=caf?-title")
    path.write_bytes(path.read_bytes().replace(b"caf?-title", b"caf\xe9\xfftitle"))
    identical(moving_clip, path)


@pytest.mark.parametrize("name", ["http:clip.mp4", "concat:a|b.mp4", "clip%03d.mp4", "-x.mp4", "no suffix"])
def test_names_are_plain_local_files(moving_clip, lossless, identical, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(lossless.read_bytes())
    identical(moving_clip, name)


@pytest.mark.parametrize(
    ("name", "arguments", "end_code"),
    [("a.m2v", "", "000001b7"), ("a.m4v", "-c mpeg4 -f m4v", "000001b1"), ("a.264", "", "000000010b")],
)
def test_an_end_code_is_not_damage(encode, moving_clip, name, arguments, end_code):
    path = encode(moving_clip, name, arguments)
    path.write_bytes(path.read_bytes() + bytes.fromhex(end_code))
    assert count_frames(path) == 40


def test_a_stream_written_live_has_no_length_to_check(ffmpeg, moving_clip, identical, tmp_path):
    (tmp_path / "live.mkv").write_bytes(ffmpeg("-i", moving_clip, "-c", "ffv1", "-f", "matroska", "-"))
    assert identical(moving_clip, tmp_path / "live.mkv").frames == 40


@pytest.fixture
def spliced(encode, moving_clip, tmp_path):
    """An elementary stream whose second half went through a filter."""

    def make(change):
        halves = ["-frames:v 20 -qp 0", f"-vf trim=start_frame=20,setpts=PTS-STARTPTS,{change} -qp 0"]
        path = tmp_path / "spliced.264"
        path.write_bytes(b"".join(encode(moving_clip, "half.264", half).read_bytes() for half in halves))
        return path

    return make


@pytest.mark.parametrize(("change", "least_db"), [("scale=48:32", 22), ("format=yuv444p", 100)])
def test_a_change_mid_stream_is_converted_and_noted(moving_clip, spliced, psnr, change, least_db):
    result = psnr(moving_clip, spliced(change))
    assert result.per_frame["psnr_y"][:20].min() == 100
    assert result.per_frame["psnr_y"][20:].min() >= least_db
    assert any(note.code == "format_changes" and note.arguments["frame"] == 20 for note in result.notes)


def test_depth_that_grows_mid_stream_is_not_rounded_down(moving_clip, spliced, psnr):
    with refused("depth_changes", frame=20):
        psnr(moving_clip, spliced("format=yuv420p10le"))


@pytest.mark.parametrize("pattern", ["", "f%d.png", "f*.png"])
def test_image_sequences_are_taken_in_numeric_order(encode, moving_clip, identical, pattern):
    rgb = encode(moving_clip, "rgb.mkv", "-frames:v 12 -c ffv1 -pix_fmt bgr0")
    folder = encode(rgb, "f%d.png").parent
    assert identical(rgb, folder / pattern).frames == 12
    assert identical(folder / "f3.png", folder / "f3.png").frames == 1


@pytest.mark.parametrize(("name", "pix_fmt"), [("a.tiff", "rgb24"), ("a.tiff", "gray"), ("a.pgm", "gray")])
def test_image_formats_agree_with_png(encode, moving_clip, identical, name, pix_fmt):
    png = encode(moving_clip, "a.png", f"-frames:v 1 -pix_fmt {pix_fmt}")
    assert "assumed_fps" not in identical(png, encode(png, name)).note_codes


def test_animated_avif_is_not_its_still_picture(encode, moving_clip):
    assert count_frames(encode(moving_clip, "a.avif", "-frames:v 3 -cpu-used 8")) == 3


def test_a_missing_image_is_refused_unless_the_video_lacks_it_too(encode, moving_clip, psnr, identical):
    folder = encode(moving_clip, "%03d.png", "-frames:v 5").parent
    (folder / "003.png").unlink()
    with refused("numbering_gap", r"002\.png.*--pair index"):
        psnr(moving_clip, folder, shortest=True)
    assert any(
        note.code == "numbering_gap" for note in psnr(moving_clip, folder, shortest=True, pair="index").notes
    )
    identical(folder, encode(folder / "*.png", "made.mkv", "-c ffv1", before="-pattern_type glob"))


def test_a_png_with_bad_exif_is_intact(encode, moving_clip, identical, tmp_path):
    with Image.open(png := encode(moving_clip, "a.png", "-frames:v 1")) as image:
        image.save(path := tmp_path / "exif.png", exif=b"II*\0\xff\xff\0\0abc")
    identical(png, path)
    path.write_bytes(path.read_bytes()[:-300] + bytes(100) + path.read_bytes()[-200:])
    with refused("damaged"):
        count_frames(path)


@pytest.mark.parametrize("name", ["bare.264", "bare.265"])
def test_a_bare_stream_with_b_frames_copied_into_mp4(encode, moving_clip, identical, name):
    bare = encode(moving_clip, name)
    copy = encode(bare, "copy.mp4", "-c copy")
    assert identical(bare, copy).frames == 40
    assert identical(bare, copy, start=20, frames=5).frames == 5


def test_a_second_view_is_noted(shared, encode, moving_clip, identical):
    stereo = shared / "inputs" / "stereo.mp4"
    flat = encode(stereo, "flat.mkv", "-map 0:v:view:0 -c:v ffv1")
    for path in (stereo, encode(stereo, "stereo.mkv", "-c copy")):
        assert identical(flat, path).note_codes[0] == "base_view"
    plain = encode(moving_clip, "plain.264", "-frames:v 1")
    (layered := plain.with_name("mvc.264")).write_bytes(plain.read_bytes() + b"\0\0\1\x74\x40\x00\x41\x80")
    assert identical(plain, layered).note_codes[0] == "base_view"


def test_an_encrypted_file_is_called_that(encode, moving_clip):
    keys = f"-encryption_scheme cenc-aes-ctr -encryption_key {'1' * 32} -encryption_kid {'2' * 32}"
    with pytest.raises(GpuqaError, match="is encrypted"):
        count_frames(encode(moving_clip, "a.mp4", keys))


@pytest.mark.parametrize("name", ["cut.mkv", "cut.avi", "cut.ivf"])
def test_a_cut_off_file_is_refused_even_against_itself(encode, moving_clip, psnr, name):
    path = encode(moving_clip, name, "-c:v libvpx -b:v 500k")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with refused("damaged", "--allow-damaged"):
        psnr(path, path, shortest=True)
    result = psnr(moving_clip, path, shortest=True, allow_damaged=True)
    assert 0 < result.frames < 40
    assert result.note_codes[0] == "damaged"


def _overwrite_packet(path, index):
    with av.open(str(path)) as container:
        packet = [packet for packet in container.demux(video=0) if packet.size][index]
        payload = bytes(packet)
    start = len(payload) // 3
    noise = (b"\x00\x01" * len(payload))[start : len(payload)]  # Random bytes can be a valid stream.
    path.write_bytes(path.read_bytes().replace(payload, payload[:start] + noise))


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("packet", [17, -2, -1])
@pytest.mark.parametrize("codec", ["libx264 -qp 10 -coder vlc", "mpeg4 -q 2", "ffv1 -level 3"])
def test_an_error_mid_file_is_refused(encode, moving_clip, psnr, codec, packet, threads):
    path = encode(moving_clip, "damaged.mkv", f"-c:v {codec}")
    _overwrite_packet(path, packet)
    with refused("damaged", r"damaged\.mkv: .*--allow-damaged"):
        psnr(moving_clip, path, shortest=True, threads=threads)


def test_damage_can_be_scored_on_request(encode, moving_clip, psnr):
    path = encode(moving_clip, "damaged.mkv", "-c:v libx264 -qp 10 -coder vlc -bf 0")
    _overwrite_packet(path, 17)
    result = psnr(moving_clip, path, allow_damaged=True)
    assert "frame 17" in result.notes[0]
    assert result.per_frame["psnr_y"][:17].min() > 40 > result.per_frame["psnr_y"][17]


@pytest.mark.parametrize(
    ("name", "content"), [("notes.txt", b"hello\n" * 500), ("junk.mp4", bytes(range(256)) * 9)]
)
def test_other_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(GpuqaError, match=name):
        count_frames(tmp_path / name)
