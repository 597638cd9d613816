"""The small print: what failed or was dropped, GOP structures, and what it takes to repeat a run."""

import shlex

from gpuqa.experiment.results.cautions import dropped_points
from gpuqa.experiment.results.wording import entry_name, when
from gpuqa.experiment.run_info import ORIGINAL, CodecInfo, RunInfo
from gpuqa.report.blocks import Block, Cell, Code, Facts, Folded, Section, Table
from gpuqa.report.run.view import MOST_ROWS, View, labels, long_table
from gpuqa.report.wording import counted, number


def checks_section(view: View) -> Section:
    results = view.results
    lists = {
        "failed encode": (results.points[results.points["status"] == "failed"], "error", "Error"),
        "dropped point": (dropped_points(results), "dropped", "Dropped from"),
        "note": (results.points[results.points["note"] != ""], "note", "Note"),
    }
    blocks: list[Block] = []
    for noun, (rows, column, heading) in lists.items():
        if len(rows):
            table = long_table(
                ["Codec", "Sequence", "Input", heading, "Target kbit/s", "Real kbit/s"],
                rows[
                    ["codec", "sequence", "preset", "analyzer", "level", "target_kbps", "bitrate_kbps"]
                ].assign(scene=labels(rows, "sequence", "preset"), text=rows[column]),
                lambda row: [
                    *(
                        row.codec,
                        row.scene,
                        ORIGINAL if row.analyzer == ORIGINAL else f"{row.analyzer} {row.level}",
                    ),
                    *(row.text, number(row.target_kbps, ",.0f"), number(row.bitrate_kbps, ",.1f")),
                ],
                text_columns=4,
                file="points.csv",
            )
            blocks.append(Folded(counted(len(rows), noun), [table]))
    if len(results.gops):
        blocks.append(Folded("GOP structures", [_gop_table(view)]))
    if len(results.brightness):
        blocks.append(Folded("Gains from brightness-independent PSNR", [_brightness_table(view)]))
    return Section("Checks", blocks)


def _gop_table(view: View) -> Table:
    return long_table(
        ["Codec", "Sequence", f"Against {view.reference}", "I", "P", "B", "Longest GOP", "Longest run of B"],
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


def repeat_blocks(info: RunInfo) -> list[Block]:
    weights = ", ".join(f"{name} {analyzer.weight:g}" for name, analyzer in info.analyzers.items())
    facts = {
        "Started": info.created,
        "Reference": info.reference,
        "Scores": f"gamma {info.gamma:g}; weights: {weights}; seed {info.seed}",
        "Times": "the median of three runs, with no other job"
        if info.timing
        else "one run, beside other jobs",
        "Versions": ", ".join(f"{name} {version}" for name, version in info.versions.items()),
        **{
            f"Machine {name}": _described(machine)
            for name, machine in list(info.machines.items())[:MOST_ROWS]
        },
    }
    codecs = [
        (entry_name(info, codec.name, codec.preset), codec.encoder, codec.version, _settings(codec))
        for codec in info.codecs[:MOST_ROWS]
    ]
    sequences = [
        [
            *(name, "synthetic" if each.synthetic else each.path, each.sha256[:12], each.pix_fmt),
            *(
                f"{each.width}x{each.height}",
                f"{each.start:,} to {each.start + each.frames - 1:,}",
                f"{each.fps:.5g}",
            ),
        ]
        for name, each in list(info.sequences.items())[:MOST_ROWS]
    ]
    blocks: list[Block] = [
        Facts({name: text for name, text in facts.items() if text}),
        Table(["Codec", "Encoder", "Version", "Options"], list(dict.fromkeys(codecs)), text_columns=4),
        Table(
            ["Sequence", "File", "SHA-256", "Format", "Size", "Frames", "Frames/s"], sequences, text_columns=4
        ),
    ]
    return (
        [*blocks, Folded("The experiment's file", [Code(info.config_text)])] if info.config_text else blocks
    )


def _described(facts: dict) -> str:
    """A nested description on one line: "cpu Xeon, backends (psnr numba)"."""
    return ", ".join(
        f"{name} ({_described(value)})" if isinstance(value, dict) else f"{name} {value}"
        for name, value in facts.items()
        if name != "name" and value
    )


def _settings(codec: CodecInfo) -> str:
    if codec.elsewhere:
        return "encoded elsewhere"
    parts = [shlex.join(codec.command), *(f"{name}={value}" for name, value in codec.options.items())]
    return ", ".join(filter(None, [*parts, when(codec.passes > 1, f"{codec.passes} passes")]))
