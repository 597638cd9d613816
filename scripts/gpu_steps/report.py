"""The three files of results, which are brought up to date as the rows come."""

import itertools
import json
import os
import secrets
import time
from pathlib import Path

from .runner import Outcome
from .step import FAILED, OK, Row
from .table import format_table

FORMAT_VERSION = 1
_SUFFIXES = ".json", ".txt", ".log"


class Report:
    def __init__(self, folder: Path, device: str) -> None:
        """It takes the first name that is free, so an earlier run's files stay too."""
        folder.mkdir(parents=True, exist_ok=True)
        stems = itertools.chain(["gpu-check"], (f"gpu-check-{number}" for number in itertools.count(2)))
        choices = ([folder / f"{stem}{suffix}" for suffix in _SUFFIXES] for stem in stems)
        self._json, self._text, self._log = next(
            paths for paths in choices if not any(map(os.path.lexists, paths))
        )
        for path in (self._json, self._text, self._log):
            path.touch(exist_ok=False)
        self._device, self._start, self._is_complete = device, time.monotonic(), False
        self._outcomes: dict[str, Outcome] = {}
        self._write()

    @property
    def rows(self) -> list[Row]:
        return [
            {"section": each.step.section, "name": each.step.name, "step": each.step.name} | row
            for each in self._outcomes.values()
            for row in each.rows
        ]

    def record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.step.title] = outcome
        self._write()
        if outcome.is_final:
            statuses = {row["status"] for row in outcome.rows}
            status = "FAILED" if FAILED in statuses else OK if OK in statuses else "skipped"
            with self._log.open("a", encoding="utf-8") as log:
                log.write(f"== {outcome.step.title}: {status}, {outcome.seconds:.1f} s\n{outcome.log}\n")
            print(f"{time.monotonic() - self._start:4.0f} s  {status:7}  {outcome.step.title}", flush=True)

    def finish(self) -> None:
        self._is_complete = True
        self._write()

    def table(self) -> str:
        ending = "Finished in" if self._is_complete else "Unfinished after"
        seconds = time.monotonic() - self._start
        return f"{format_table(self.rows)}\n{ending} {seconds:.0f} s; see {self._json} and {self._log.name}."

    def _write(self) -> None:
        document = {
            "format_version": FORMAT_VERSION,
            "device": self._device,
            "complete": self._is_complete,
            "seconds": round(time.monotonic() - self._start, 1),
            "step_seconds": {title: round(each.seconds, 1) for title, each in self._outcomes.items()},
            "rows": self.rows,
        }
        for path, text in ((self._json, json.dumps(document, indent=1)), (self._text, self.table())):
            # gpuqa's own atomic writer is out of reach, since importing gpuqa needs other packages.
            partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
            try:
                partial.write_text(f"{text}\n", encoding="utf-8")
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
