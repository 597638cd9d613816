"""The worst frames of each file: their numbers, and pictures of the very worst."""

from dataclasses import replace

from gpuqa.core import GpuqaError
from gpuqa.metrics import badness
from gpuqa.report.blocks import Block, Choice, Section, Table, Text
from gpuqa.report.compare.view import ComparisonView, column_axis, value_text, worst_positions
from gpuqa.scoring import Result

FRAMES_LISTED = 5
_PICTURE_BYTES = 3_000_000


def worst_section(view: ComparisonView, *, pictures: bool) -> Section:
    column = view.main[0]
    positions = {
        name: worst_positions(view.files[name], column, FRAMES_LISTED) for name in view.means(column)
    }

    def depth(name: str) -> float:
        return -float(badness(column.direction, view.files[name].per_frame[column.name][positions[name][0]]))

    options: dict[str, list[Block]] = {}
    room = _PICTURE_BYTES if pictures else 0
    for name in sorted(positions, key=depth):
        result = view.files[name]
        scores = result.per_frame
        rows = [
            [
                str(scores["frame"][place]),
                *(value_text(shown, scores[shown.name][place]) for shown in view.main),
            ]
            for place in positions[name]
        ]
        header = ["Frame", *(column_axis(shown).name for shown in view.main)]
        caption = f"The worst frames of {name} by {column.name}. For full-size pictures, use gpuqa inspect."
        options[name] = [Table(header, rows, text_columns=0, caption=caption)]
        if room > 0:
            blocks, size = _pictures(view, result, int(scores["frame"][positions[name][0]]))
            options[name], room = [*blocks, *options[name]], room - size
    return Section("Worst frames", [Choice("File", options)] if options else [])


def _pictures(view: ComparisonView, result: Result, frame: int) -> tuple[list[Block], int]:
    from gpuqa.report.pictures.frame import read_frames
    from gpuqa.report.pictures.previews import close_up, overview

    comparison = view.comparison
    if comparison.is_one_video:  # Each of several then stands for its own reference.
        comparison = replace(comparison, reference_path=result.path)
    try:
        (pictures,) = read_frames(comparison, result, [frame])
    except GpuqaError as error:  # The scores stand, even if the input was a pipe or has gone.
        return [Text(f"Frame {frame} is not shown: {error}.")], 0
    rows = [overview(pictures)] if view.comparison.is_one_video else close_up(pictures)
    size = sum(len(picture.data) for row in rows for picture in row.pictures)
    return [*rows], size
