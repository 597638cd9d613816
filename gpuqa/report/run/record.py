"""The small print: what failed or was dropped, GOP structures, and what it takes to repeat a run."""

import shlex
from itertools import islice
from typing import Any

import pandas as pd

from gpuqa.core import counted
from gpuqa.experiment import ORIGINAL, CodecInfo, SequenceInfo
from gpuqa.experiment.results import ELSEWHERE, MASK, RunResults, dropped_points, entry_name, when
from gpuqa.report.blocks import Block, Cell, Code, Facts, Folded, Section, Table, Text
from gpuqa.report.run.view import (
    MOST_ROWS,
    RATE_HEADINGS,
    View,
    long_table,
    rate_cells,
    without_empty_columns,
)
from gpuqa.report.wording import number


def checks_section(view: View) -> Section:
    results, points = view.results, view.results.points
    blocks: list[Block] = [
        *_point_list(points[points["status"] == "failed"], "failed encode", "error"),
        *_point_list(dropped_points(results), "dropped point", "dropped"),
        *_point_list(points[points["note"] != ""], "note", "note"),
    ]
    if len(results.gops):
        blocks.append(Folded("GOP structures", [_gop_table(view)]))
    if len(results.brightness):
        blocks.append(Folded("Gains from brightness-independent PSNR", [_brightness_table(view)]))
    return Section("Checks", blocks)


def _point_list(points: pd.DataFrame, noun: str, column: str) -> list[Folded]:
    def cells(row: Any) -> list[str]:
        clip = ORIGINAL if row.analyzer == ORIGINAL else f"{row.analyzer} {row.level}"
        clip = f"{clip} {getattr(row, 'size', '')}".strip()
        return [row.codec, row.preset, row.sequence, clip, getattr(row, column), *rate_cells(row)]

    header = ["Codec", "Preset", "Sequence", "Input", column.capitalize(), *RATE_HEADINGS]
    table = without_empty_columns(long_table(header, points, cells, text_columns=5, file="points.csv"))
    return [Folded(counted(len(points), noun), [table])] if len(points) else []


def _gop_table(view: View) -> Table:
    return long_table(
        [
            "Codec",
            "Sequence",
            f"Against {view.reference}",
            "I",
            "P",
            "B",
            "Longest GOP",
            "Most consecutive B-frames",
        ],
        view.shown(view.results.gops).sort_values(["scene", "codec"]),
        lambda row: [
            *(view.palette.cell(row.codec), row.scene, Cell("differs", bad=True) if row.differs else ""),
            *(f"{share:.1%}" for share in (row.i_share, row.p_share, row.b_share)),
            *(f"{row.longest_gop:.0f}", f"{row.longest_b_run:.0f}"),
        ],
        text_columns=3,
        file="gops.csv",
    )


def _brightness_table(view: View) -> Table:
    return long_table(
        ["Codec", "Sequence", "Gain (dB)", "Median gain of the others (dB)"],
        view.shown(view.results.brightness).sort_values("gain_db", ascending=False),
        lambda row: [
            *(view.palette.cell(row.codec), row.scene),
            *(Cell(f"{row.gain_db:.3f}", bad=row.shifts_brightness), number(row.others_gain_db, ".3f")),
        ],
        text_columns=2,
        file="brightness.csv",
    )


def repeat_blocks(results: RunResults) -> list[Block]:
    info = results.info
    codecs = dict.fromkeys(
        (entry_name(info, codec.name, codec.preset), codec.encoder, codec.version, _settings(codec))
        for codec in info.codecs[:MOST_ROWS]
    )
    sequences = [_sequence_cells(*named) for named in islice(info.sequences.items(), MOST_ROWS)]
    sequence_header = ["Sequence", "File", "SHA-256", "Format", "Size", "Frames", "Frames/s"]
    blocks: list[Block] = [
        _facts(results),
        Table(["Codec", "Encoder", "Version", "Options"], list(codecs), text_columns=4),
        Table(sequence_header, sequences, text_columns=4),
    ]
    if info.config_text:
        hint = f"Comments are left out. {MASK} stands for a secret, and {ELSEWHERE} for folders elsewhere."
        blocks.append(Folded("Experiment file", [Text(hint), Code(info.config_text)]))
    return blocks


def _facts(results: RunResults) -> Facts:
    info = results.info
    weights = ", ".join(f"{name} {analyzer.weight:g}" for name, analyzer in info.analyzers.items())
    rough = "one run, alongside other jobs"
    careful = "median of three runs, with no other jobs" + when(
        info.grid, f"; for the grid's combinations, {rough}"
    )
    facts = {
        "Started": info.created,
        "Reference": info.reference,
        "Ranking": f"method {results.method}; least overlap {results.min_overlap:g}",
        "Scores": f"gamma {info.gamma:g}; weights: {weights}; seed {info.seed}",
        "Metrics": ", ".join(info.metrics),
        "Metric options": _described(info.metric_settings),
        "Times": careful if info.timing else rough,
        "Versions": _described(info.versions),
    }
    for index, machine in enumerate(islice(info.machines.values(), MOST_ROWS), 1):
        facts["Machine" + when(len(info.machines) > 1, f" {index}")] = _described(machine)
    return Facts({name: text for name, text in facts.items() if text})


def _sequence_cells(name: str, sequence: SequenceInfo) -> list[str]:
    source = "synthetic" if sequence.synthetic else sequence.path
    size = f"{sequence.width}x{sequence.height}"
    frames = f"{sequence.start:,} to {sequence.start + sequence.frames - 1:,}"
    source += when(sequence.pairing, f" ({sequence.pairing})")
    return [name, source, sequence.sha256[:12], sequence.pix_fmt, size, frames, f"{sequence.fps:.5g}"]


def _described(facts: dict) -> str:
    """A nested description on one line: "cpu Xeon, backends (psnr numba)"."""
    return ", ".join(
        f"{name} ({_described(value)})" if isinstance(value, dict) else f"{name} {value}"
        for name, value in facts.items()
        if value
    )


def _settings(codec: CodecInfo) -> str:
    if codec.elsewhere:
        return "encoded elsewhere" + when(codec.pairing, f", {codec.pairing}")
    parts = [shlex.join(codec.command), *(f"{name}={value}" for name, value in codec.options.items())]
    return ", ".join(filter(None, [*parts, when(codec.passes > 1, f"{codec.passes} passes"), codec.pairing]))
