"""The colour spaces by which two videos are read: by their tags, or where those fail by their pictures."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from gpuqa.core import Message, listed
from gpuqa.video.colour import MATRIX_CODES
from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.conversion.curves import read_profile
from gpuqa.video.conversion.spaces import HDR, IPT, ColourSpace
from gpuqa.video.pairing.geometry import probed_pairs
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen
from gpuqa.video.reading.source import Video

Sides = tuple[Conversion, Conversion]
Spaces = tuple[ColourSpace, ColourSpace]

# FFmpeg reports a matrix for these whatever they were made from.
_WITH_A_FIXED_MATRIX = "vp8", "mjpeg", "dnxhd"
_USUAL_MATRICES = "bt601", "bt709", "bt2020"
_BLOCK = 8  # Means over blocks keep a shift in colour, and lose most coding noise.
_LEAD, _CLEAR_LEAD, _TELLING_FRAMES = 1.25, 2, 3


def stated_spaces(ref: Video, dist: Video, options: PairingOptions) -> Spaces:
    """Untagged YUV video takes its partner's tags, and an untagged still or RGB file is sRGB."""
    first, second = ref.colour_space, dist.colour_space
    if options.matrix:
        first, second = (
            own if own.matrix in ("rgb", IPT) else own._replace(matrix=options.matrix)
            for own in (first, second)
        )
    if not (options.keep_colour and second.transfer in HDR):
        first, second = _as_a_picture(ref, first, second), _as_a_picture(dist, second, first)
    first, second = first.completed_by(second), second.completed_by(first)
    if not options.keep_colour:
        return first, second
    first = first.without_curves()
    return first, first._replace(matrix=second.matrix) if ref.colour.rgb != dist.colour.rgb else first


def _as_a_picture(video: Video, own: ColourSpace, partner: ColourSpace) -> ColourSpace:
    """Where the partner's tags mean nearly what sRGB does, an encoder will not have told them apart."""
    if not (video.colour.rgb or video.is_pictures):
        return own
    transfer = "bt1886" if partner.transfer == "bt1886" else "srgb"
    primaries = "bt709" if partner.is_wide else partner.primaries or "bt709"
    return own.completed_by(
        ColourSpace("", transfer, "" if own.transfer in HDR else primaries, is_assumed=True)
    )


def with_real_matrices(
    ref: Video, dist: Video, sides: Sides, spaces: Spaces, options: PairingOptions, reopen: Reopen
) -> tuple[Sides, Spaces, list[Message]]:
    """Where RGB meets untagged YUV, or a codec cannot state its matrix, the first frames decide."""
    videos, is_rgb = (ref, dist), [space.matrix == "rgb" for space in spaces]
    doubted = [
        at
        for at in (1, 0)
        if not (is_rgb[at] or options.matrix or videos[at].format.chroma == "grey")
        and (not spaces[at].matrix or _has_a_fixed_matrix(videos[at]))
    ]
    if not doubted or not (any(is_rgb) or spaces[0].matrix != spaces[1].matrix):
        return _by_matrices(videos, sides, spaces), spaces, []
    at = doubted[0]
    rivals = _USUAL_MATRICES if any(is_rgb) else [spaces[1 - at].matrix]
    names = list(dict.fromkeys([spaces[at].matrix or "bt601", *rivals]))
    guesses = [_with_matrix(spaces, at, name) for name in names]
    ways = [_by_matrices(videos, sides, guess) for guess in guesses]
    best = _best_fit(ref, dist, ways, options, reopen)
    note = "states no matrix of its own, and its colours match those of {other} under {matrix} (see --matrix)"
    found = Message("matrix_found", videos[at].path, note, other=videos[1 - at].path, matrix=names[best])
    return ways[best], guesses[best], [found] * (best > 0)


def _has_a_fixed_matrix(video: Video) -> bool:
    return video.codec in _WITH_A_FIXED_MATRIX and not video.is_pictures


def _with_matrix(spaces: Spaces, at: int, matrix: str) -> Spaces:
    changed = spaces[at]._replace(matrix=matrix)
    return (spaces[0], changed) if at else (changed, spaces[1])


def _by_matrices(videos: Sequence[Video], sides: Sides, spaces: Spaces) -> Sides:
    """Samples are compared under the reference's matrix, or under the other's if the reference is RGB."""
    if not (known := [space.matrix for space in spaces if space.matrix in MATRIX_CODES]):
        return sides
    differs = len(set(known)) == 2 and "grey" not in (video.format.chroma for video in videos)
    of_ref, of_dist = (side._replace(matrix=known[0]) for side in sides)
    return of_ref, of_dist._replace(stored_matrix=known[1]) if differs else of_dist


def _best_fit(ref: Video, dist: Video, ways: Sequence[Sides], options: PairingOptions, reopen: Reopen) -> int:
    """The first way, unless another fits better by a margin. Frames without colour tell nothing."""
    converters = [[Converter(side) for side in way] for way in ways]
    errors, telling = np.zeros(len(ways)), 0
    with closing(probed_pairs(ref, dist, options, reopen)) as pairs:
        for pair in pairs:
            found = np.array(
                [
                    _misfit(*(convert(own).planes for convert, own in zip(way, pair, strict=True)))
                    for way in converters
                ]
            )
            if found.max() > _LEAD * found.min():
                errors, telling = errors + found, telling + 1
            if telling == _TELLING_FRAMES or np.sort(errors)[1] > _CLEAR_LEAD * errors.min():
                break
    return int(errors.argmin()) if errors[0] > _LEAD * errors.min() else 0


def _misfit(ref: Sequence[np.ndarray], dist: Sequence[np.ndarray]) -> float:
    """With a floor for rounding."""
    total = 0.05
    for error in (np.subtract(*planes, dtype=np.float32) for planes in zip(ref, dist, strict=True)):
        rows, columns = (min(_BLOCK, side) for side in error.shape)
        whole = error[: len(error) // rows * rows, : error.shape[1] // columns * columns]
        total += np.square(whole.reshape(len(whole) // rows, rows, -1, columns).mean((1, 3))).mean()
    return total


def colour_notes(ref: Video, dist: Video, options: PairingOptions) -> Iterator[Message]:
    for video in (ref, dist):
        if (profile := video.metadata.icc_profile) and not read_profile(profile):
            note = "its ICC profile is damaged, or is not of RGB or grey, so it is ignored"
            yield Message("profile_ignored", video.path, note)
    own, expected = dist.colour_space, ref.colour_space
    if options.keep_colour:
        first, second = stated_spaces(ref, dist, PairingOptions(matrix=options.matrix))
        differ = {first.matrix, second.matrix} - {"rgb"}
        if fields := dict.fromkeys([*["matrix"] * (len(differ) == 2), *first.conflicts(second)]):
            note = "differs from the reference in its {fields}; compared as stored"
            yield Message("colour_kept", dist.path, note, fields=listed(fields))
    # Raw video and Y4M have no place for it.
    if expected.transfer in HDR and own.transfer in ("", expected.transfer) and dist.is_compressed:
        lost = [f"{expected.transfer.upper()} tag"] * (not own.transfer)
        lost += [kind for kind in ref.metadata.hdr_kinds() if kind not in dist.metadata.hdr_kinds()]
        if lost:
            note = "has lost the reference's HDR signalling ({lost}), which no score shows"
            yield Message("hdr_signalling_lost", dist.path, note, lost=listed(lost))
