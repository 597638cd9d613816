"""The process of one step. It writes each row as soon as it has it, so that a crash loses none."""

import json
import os
import pkgutil
import signal
import sys
import threading
import traceback
from pathlib import Path

from .step import Row, Settings, skipped, verdict, why_missing


def _end_with_the_driver() -> None:
    """The driver holds the other end of standard input, which closes even if it is killed."""
    os.read(0, 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _row_of(error: Exception) -> Row:
    package = (error.name or "").partition(".")[0] if isinstance(error, ModuleNotFoundError) else ""
    if package and (why := why_missing([package])):
        return skipped(why)
    return verdict(f"{type(error).__name__}: {' '.join(str(error).split())[-300:]}")


def main() -> None:
    rows_path, (function, settings, arguments) = Path(sys.argv[1]), json.loads(sys.argv[2])
    threading.Thread(target=_end_with_the_driver, daemon=True).start()
    with rows_path.open("a", buffering=1) as file:
        try:
            for row in pkgutil.resolve_name(function)(Settings(**settings), *arguments):
                print(json.dumps(row), file=file)
        except Exception as error:
            traceback.print_exc()
            print(json.dumps(_row_of(error)), file=file)


if __name__ == "__main__":
    main()
