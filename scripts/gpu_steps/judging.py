"""Running `gpuqa compare`, and judging the JSON that it gives."""

import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

Document = dict[str, Any]

# Scores on a scale of about 100 may differ by the first. The others get the second, absolute and relative.
_POINTS, _TOLERANCE = 0.01, 1e-4
_IN_POINTS = "vmaf", "ssimulacra2", "cambi"


def flags(device: str, metrics: str, frames: int, nvdec: bool = False) -> list[str]:
    return ["-m", metrics, "--device", device, "--frames", str(frames), *["--nvdec"] * nvdec]


def run_compare(words: Sequence[str]) -> tuple[Document, float]:
    """Its JSON, and the seconds that the whole process took."""
    print("gpuqa compare", *words)
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "gpuqa", "compare", *words, "--json", "-"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    seconds = time.perf_counter() - start
    print(f"{done.stderr}took {seconds:.2f} s")
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        if missing := re.search(r"No module named '([\w.]+)'", last_line):
            raise ModuleNotFoundError(last_line, name=missing[1])
        raise RuntimeError(f"gpuqa compare exited with status {done.returncode}: {last_line}")
    return json.loads(done.stdout), seconds


def fallback(found: Document, device: str, nvdec: bool) -> str | None:
    """How the work was done elsewhere than it was meant to be, if it was."""
    if found["device"] != device:
        return f"ran on {found['device']}, not on {device}"
    wanted = "numba" if device == "cpu" else "triton"
    for metric, backend in found["backends"].items():
        if backend != wanted:
            return f"{metric} ran on the backend {backend}, not on {wanted}"
    for result in found["results"]:
        if "not_split" in result["note_codes"]:
            return result["notes"][result["note_codes"].index("not_split")]
        if nvdec and result["distorted"]["decoded_on"] != "nvdec":
            return "; ".join([f"the CPU decoded {result['distorted']['path']}, not NVDEC", *result["notes"]])
    return None


def difference(found: Document, expected: Document, frames: int | None = None) -> str | None:
    """The first score that is not the CPU's, in all frames or in the first `frames`."""
    if len(found["results"]) != len(expected["results"]):
        return f"scored {len(found['results'])} videos where the CPU scores {len(expected['results'])}"
    for result, wanted in zip(found["results"], expected["results"], strict=True):
        for column, values in wanted["per_frame"].items():
            own, on_cpu = result["per_frame"].get(column, [])[:frames], values[:frames]
            if len(own) != len(on_cpu):
                return f"gave {column} for {len(own)} frames where the CPU scores {len(on_cpu)}"
            for at, (score, other) in enumerate(zip(own, on_cpu, strict=True)):
                if not _agree(column, score, other):
                    where = f"frame {at} of {wanted['distorted']['path']}"
                    return f"gave {column} {score} for {where}, where the CPU gives {other}"
    return None


def _agree(column: str, score: float | None, other: float | None) -> bool:
    if score is None or other is None:  # JSON has null for NaN, which never passes.
        return False
    if column == "frame":
        return score == other
    if column.startswith(_IN_POINTS):
        return abs(score - other) <= _POINTS
    return math.isclose(score, other, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)


def largest_errors(found: Document, expected: Document) -> dict[str, float]:
    """By column, for two documents that have no `difference`."""
    pairs = [*zip(found["results"], expected["results"], strict=True)]
    return {
        column: max(
            abs(score - other)
            for own, on_cpu in pairs
            for score, other in zip(own["per_frame"][column], on_cpu["per_frame"][column], strict=True)
        )
        for column in expected["results"][0]["per_frame"]
        if column != "frame"
    }
