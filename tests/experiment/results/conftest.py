"""Simulated runs whose right answers are known in closed form.

Every codec reaches the same quality at a given target, and spends `cost * (1 + slope * axis)` times the
target for it. So its bitrate ratio is a ratio of costs, and its S is the line `1 + slope * axis`.
"""

import io
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from gpuqa.experiment.run_info import AnalyzerInfo, GridInfo, RunInfo, SequenceInfo
from gpuqa.experiment.store.reader import StoredRun, WorstFrame
from gpuqa.modify import MODIFICATIONS

FRAMES = 60
TEXT_COLUMNS = ["codec", "preset", "use_case", "sequence", "analyzer", "status", "error", "machine"]
TEXT_COLUMNS += ["note", "note_codes"]
METRICS = {"psnr": {"psnr_y": "higher", "psnr_u": "higher", "mse_y": "lower"}, "vqm": {"vqm_y": "lower"}}


class SimulatedRun(StoredRun):
    def per_frame(self, row):
        frames = np.arange(self.info.sequences[self.points.at[row, "sequence"]].frames)
        wave = np.sin(frames / 7 + row) / 100 - 0.2 * (frames == len(frames) * 2 // 3)
        return {column: self.points.at[row, column] * (1 + wave) for column in self.info.columns}

    def frame_types(self, rows):
        """A codec named "blind" misses scene changes; the others put an I-frame on each noise frame."""
        streams = []
        for point in self.points.loc[list(rows)].itertuples():
            modification = MODIFICATIONS.get(point.analyzer)
            cuts = {0, *(modification.noise_frames(point.level, FRAMES) if point.codec != "blind" else ())}
            length = modification.output_frames(point.level, FRAMES)
            streams.append("".join("I" if frame in cuts else "P" for frame in range(length)))
        return streams

    def worst_frames(self):
        Image.new("RGB", (64, 48), "grey").save(picture := io.BytesIO(), "png")
        rows = self.points.query("analyzer == 'original' and target_kbps == 400 and status == 'ok'").index
        return [WorstFrame(row, 40, "psnr_y", 28.0, 0, 0, *[picture.getvalue()] * 2) for row in rows]


@dataclass
class Codec:
    """`cost` is a number, or one for each sequence."""

    name: str
    cost: float | dict = 1.0
    slope: float = 0.1
    seconds: float = 1.0
    preset: str = ""

    def cost_on(self, sequence):
        return self.cost[sequence] if isinstance(self.cost, dict) else self.cost


def _clips(sequences, analyzers):
    for name, sequence in sequences.items():
        if not sequence.synthetic:
            yield name, sequence.use_case, "original", 0, 0.0
        for analyzer, levels in analyzers.items():
            if sequence.synthetic == (analyzer == "motion"):
                for level in levels:
                    yield name, sequence.use_case, analyzer, level, MODIFICATIONS.get(analyzer).axis(level)


def _points(codecs, sequences, analyzers, targets):
    rows = [
        (codec.name, codec.preset, codec.slope, codec.seconds, *clip, target, codec.cost_on(clip[0]))
        for codec, clip, target in itertools.product(codecs, list(_clips(sequences, analyzers)), targets)
    ]
    names = "codec preset slope seconds sequence use_case analyzer level axis target_kbps cost"
    points = pd.DataFrame(rows, columns=names.split())
    psnr = 15 + 8 * np.log10(points["target_kbps"])
    points = points.assign(
        bitrate_kbps=points["target_kbps"] * points["cost"] * (1 + points["slope"] * points["axis"]),
        encode_seconds=points["seconds"] * (1 + points["target_kbps"] / 1000),
        psnr_y=psnr,
        psnr_u=psnr + 3,
        mse_y=255**2 / 10 ** (psnr / 10),
        vqm_y=100 / psnr,
        **{f"{column}_variance": 0.5 for columns in METRICS.values() for column in columns},
        status="ok",
        error="",
        note="",
        note_codes="",
        machine="here",
        timed=True,
        frames=float(FRAMES),
        i_frames=1.0,
        p_frames=29.0,
        b_frames=30.0,
        longest_gop=60.0,
        longest_b_run=1.0,
        constant_quality=np.nan,
    )
    return points.drop(columns=["slope", "seconds", "cost"]).astype({"target_kbps": float})


class Simulator:
    codec = Codec

    def __call__(self, codecs, *, sequences=("a",), analyzers=None, edit=None, directory="run", **info):
        """`sequences` are names, or map names to changed facts; `edit` changes or filters the points."""
        changes = sequences if isinstance(sequences, dict) else {name: {} for name in sequences}
        usual = {"path": "clip.y4m", "width": 352, "height": 288, "pix_fmt": "yuv420p", "fps": 30.0}
        sequences = {
            name: SequenceInfo(**{**usual, "frames": FRAMES, "sha256": name, **changed})
            for name, changed in changes.items()
        }
        analyzers = analyzers or {}
        points = _points(codecs, sequences, analyzers, (100, 200, 400, 800))
        if edit and (fewer := edit(points)) is not None:
            points = fewer
        points = points.astype({name: pd.CategoricalDtype(points[name].unique()) for name in TEXT_COLUMNS})
        facts = {
            "name": "simulated",
            "reference": codecs[0].name,
            "columns": {name: better for columns in METRICS.values() for name, better in columns.items()},
            "metrics": {metric: list(columns) for metric, columns in METRICS.items()},
            "sequences": sequences,
            "analyzers": {"overall": AnalyzerInfo()}
            | {name: AnalyzerInfo(list(levels)) for name, levels in analyzers.items()}
            | info.pop("analyzer_info", {}),
            "codecs": info.pop("codec_info", []),
            "timing": True,
        }
        return SimulatedRun(Path(directory), RunInfo(**facts | info), points)

    @staticmethod
    def at_two_sizes(points):
        """The smaller is better by PSNR below a target of 200, and worse above it."""
        lead = 2 * np.log10(200 / points["target_kbps"])
        small = points.assign(size="176x144", psnr_y=points["psnr_y"] + lead)
        both = pd.concat([points.assign(size="352x288"), small], ignore_index=True)
        both = both.assign(qp=np.nan, stream="", **{"class": ""})
        return both.astype({"size": pd.CategoricalDtype(both["size"].unique())})

    @staticmethod
    def fail(points, query):
        rows = points.eval(query)
        measured = points.select_dtypes(float).columns.drop(["axis", "target_kbps"])
        points.loc[rows, measured] = np.nan
        points.loc[rows, ["status", "error", "machine", "timed"]] = ["failed", "it crashed", "", False]

    def grid(self, options, design, planted, **arguments):
        """A base codec, and one for each row of `design`, with the facts `planted(*level indexes)`."""
        combinations = {f"base[{','.join(map(str, row))}]": list(map(int, row)) for row in design}
        codecs = [Codec("base"), *(Codec(name, **planted(*row)) for name, row in combinations.items())]
        full_size = int(np.prod([len(levels) for levels in options.values()]))
        return self(codecs, grid=GridInfo("base", options, combinations, full_size), **arguments)


@pytest.fixture(scope="session")
def simulate():
    return Simulator()
