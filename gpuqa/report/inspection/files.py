"""The files of `gpuqa inspect`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuqa.core import PICTURE, GpuqaError, StrPath, check_outputs, write_csv
from gpuqa.metrics import METRICS
from gpuqa.report.blocks import Block, Choice, Page, Section, Table
from gpuqa.report.compare.findings import compare_findings
from gpuqa.report.compare.per_frame import per_frame_section
from gpuqa.report.compare.record import record_section
from gpuqa.report.compare.view import ComparisonView, column_axis, value_text, with_unit, worst_positions
from gpuqa.report.export import render_chart
from gpuqa.report.html import write_page
from gpuqa.report.inspection.histograms import histogram_chart
from gpuqa.report.inspection.request import PICTURES, check_column, check_request, outputs_in, picture_path
from gpuqa.report.picture_files import write_picture
from gpuqa.report.pictures import DEFAULT_GAIN
from gpuqa.report.pictures.frame import FramePictures, encode, read_frames
from gpuqa.report.pictures.memory import release_memory
from gpuqa.report.pictures.previews import close_up, heat_map_galleries
from gpuqa.report.pictures.sheets import contact_sheet, sheet_row
from gpuqa.scoring import Comparison, Result
from gpuqa.video import files_of


def write_inspection(
    comparison: Comparison,
    directory: StrPath,
    *,
    frames: Sequence[int] = (),
    worst: int | None = None,
    by: str | None = None,
    gain: float = DEFAULT_GAIN,
) -> Table:
    """Write pictures and numbers of the given `frames`, or of the `worst` by the column `by`.

    The comparison must be of one distorted file. Returns the frames' main scores.
    """
    check_request(frames, worst, gain)
    if len(comparison.results) != 1:
        raise GpuqaError(f"{len(comparison.results)} files were compared; inspect one at a time")
    view = _ranked_by(ComparisonView.of(comparison), by)
    (result,) = comparison.results
    folder = Path(directory)
    column, scores = view.main[0], result.per_frame
    positions = worst_positions(result, column, worst) if worst else _positions(result, frames)
    places = {int(scores["frame"][place]): place for place in positions}
    (page, _), (sheet, _), (numbers, numbers_kind) = outputs_in(folder)
    mapped = [metric for metric in METRICS if metric.quality_map and metric.name in comparison.backends]
    kinds = [*PICTURES, *(metric.name for metric in mapped)]
    check_outputs(
        [
            *outputs_in(folder),
            *((picture_path(folder, frame, kind), PICTURE) for frame in places for kind in kinds),
        ],
        [*files_of(comparison.reference_path), *files_of(result.path)],
    )

    tiles, histograms, blocks = {}, {}, dict[int, list[Block]]()
    release_memory()
    for pictures in read_frames(comparison, result, places, gain, mapped):
        release_memory()
        place, histograms[pictures.number] = places[pictures.number], histogram_chart(pictures)
        _write_pictures(folder, pictures)
        tiles[pictures.number] = sheet_row(
            pictures, f"{column.name} {with_unit(column, scores[column.name][place])}"
        )
        blocks[pictures.number] = [
            *close_up(pictures, similarity=True),
            *heat_map_galleries(pictures),
            histograms[pictures.number],
            _numbers(view, result, place),
        ]
        del pictures  # Before the next frame's are made.
    release_memory()
    for frame, chart in histograms.items():  # The renderer is large, so it waits until the pictures are gone.
        write_picture(picture_path(folder, frame, "histograms"), render_chart(chart, "png"))
    write_picture(sheet, encode(contact_sheet([tiles[frame] for frame in places])))
    write_csv(
        numbers,
        list(scores),
        ([values[place].item() for values in scores.values()] for place in positions),
        numbers_kind,
    )
    chosen = Section("Frames", [Choice("Frame", {str(frame): blocks[frame] for frame in places})])
    sections = [chosen, per_frame_section(view), record_section(view)]
    subtitle = f"{result.path} against {comparison.reference_path}"
    write_page(Page("Frame inspection", subtitle, compare_findings(view), sections), page)
    rows = [
        [str(frame), *(value_text(column, scores[column.name][place]) for column in view.main)]
        for frame, place in places.items()
    ]
    return Table(["Frame", *(column.name for column in view.main)], rows, text_columns=0)


def _ranked_by(view: ComparisonView, by: str | None) -> ComparisonView:
    columns = {column.name: column for column in view.comparison.columns}
    check_column(by, columns)
    return view if by is None else replace(view, main=list(dict.fromkeys([columns[by], *view.main])))


def _positions(result: Result, frames: Sequence[int]) -> np.ndarray:
    scored = result.per_frame["frame"]
    for frame in frames:
        if not scored[0] <= frame <= scored[-1] or frame not in scored:
            raise GpuqaError(
                f"{result.path}: frame {frame} is not among the {result.frames} scored, which run from "
                f"{scored[0]} to {scored[-1]}; choose one of those"
            )
    return np.searchsorted(scored, list(dict.fromkeys(frames)))


def _write_pictures(folder: Path, pictures: FramePictures) -> None:
    def write(kind: str, picture: np.ndarray | None) -> None:
        if picture is not None:
            write_picture(picture_path(folder, pictures.number, kind), encode(picture, compress_level=3))

    write("reference", pictures.reference)
    write("distorted", pictures.distorted)
    write("difference", pictures.difference)
    write("ssim", pictures.similarity)
    for kind, picture in pictures.heat_maps.items():
        write(kind, picture)


def _numbers(view: ComparisonView, result: Result, place: int) -> Table:
    rows = [
        [
            column_axis(column).title,
            value_text(column, result.per_frame[column.name][place]),
            value_text(column, result.summary[column.name]["mean"]),
        ]
        for column in view.comparison.columns
    ]
    return Table(["Metric", "This frame", "Mean of all frames"], rows)
