"""Which inputs have transparency. An opaque alpha plane is none."""

import subprocess

import pytest
from PIL import Image

from gpuqa.video import open_video
from gpuqa.video.reading.filtered import FilteredVideo


def is_transparent(path, chain=None, **options):
    video = open_video(path, **options)
    with FilteredVideo(video, chain) if chain else video as video:
        list(video.frames())
        assert any(note.code == "alpha_ignored" for note in video.notes) == video.has_transparency
        return video.has_transparency


@pytest.fixture(scope="module")
def masked(encode, moving_clip):
    """Opaque, and with a clear corner in its last frame alone."""
    chain = "-frames:v 3 -c ffv1 -vf format=gbrap,geq=r='r(X,Y)':g='g(X,Y)':b='b(X,Y)':a='255*(1-{})'"
    return [encode(moving_clip, "a.mkv", chain.format(clear)) for clear in ("0", "eq(N,2)*gt(X,80)*gt(Y,50)")]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *(("a.nut", f"-c rawvideo -pix_fmt {each}") for each in ("yuva420p", "argb", "ya8", "rgba64be")),
        ("a.mov", "-c prores_ks -pix_fmt yuva444p10le"),
        ("a.y4m", "-pix_fmt yuva444p -strict -1"),
        ("%d.png", ""),
        ("%d.exr", "-format half"),
        ("a.webm", "-c:v libvpx-vp9 -pix_fmt yuva420p"),
        ("a.webm", "-c:v libvpx -pix_fmt yuva420p -auto-alt-ref 0"),
    ],
)
def test_alpha_counts_where_it_is_not_opaque(encode, masked, name, arguments):
    opaque, clear = (encode(each, name, arguments) for each in masked)
    assert (is_transparent(opaque), is_transparent(clear), is_transparent(clear, "hflip")) == (
        False,
        True,
        True,
    )


def test_a_webm_that_only_inherited_the_declaration_has_none(encode, masked):
    clear = encode(masked[1], "a.webm", "-c:v libvpx-vp9 -pix_fmt yuva420p")
    assert not is_transparent(encode(clear, "b.webm", "-c:v libvpx-vp9 -metadata:s alpha_mode=1"))


@pytest.mark.parametrize("clear_entry", [1, 2])
def test_a_palette_s_clear_entry_counts_where_it_is_used(tmp_path, clear_entry):
    image = Image.new("P", (16, 16))
    image.putpalette(range(12))
    image.putpixel((15, 15), 1)
    image.save(tmp_path / "a.png", transparency=clear_entry)
    assert is_transparent(tmp_path / "a.png") == (clear_entry == 1)


@pytest.mark.parametrize(("pictures", "arguments"), [("3", ""), ("1", ""), ("3", "-y 444 -d 10"), ("23", "")])
def test_avif(encode, masked, program, pictures, arguments):
    folder = encode(masked[1], "%d.png").parent
    command = [
        program("avifenc"),
        "-s",
        "10",
        *arguments.split(),
        *(f"{at}.png" for at in pictures),
        "a.avif",
    ]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    assert is_transparent(folder / "a.avif") == ("3" in pictures)
