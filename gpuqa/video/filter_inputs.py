"""The files that filter chains read, such as a LUT. They decide the scores as much as the chain does."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuqa.core import as_file_name
from gpuqa.video.parsing import QUOTED, parse_filters, unquoted

_VALUE = re.compile(rf"(?:\s*[\w./-]+\s*=)?((?:{QUOTED}|[^:\\'])+)")


def filter_files(pairing: Mapping[str, Any]) -> list[Path]:
    """Any value of a filter's option that names a file. FFmpeg looks for it from the working folder."""
    chains = (pairing[key] for key in ("filter_ref", "filter_dist") if pairing.get(key))
    values = (
        unquoted(value.strip())
        for chain in chains
        for _, options in parse_filters(chain)
        for value in _VALUE.findall(options)
    )
    return [Path(name).absolute() for name in map(as_file_name, values) if os.path.isfile(name)]  # noqa: PTH113
