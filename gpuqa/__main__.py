import gc
import os
import sys

# `python -m` puts the working folder first, where a user's random.py would stand in for Python's own.
if sys.path[0] == os.getcwd() and not sys.flags.safe_path:  # noqa: PTH109 - pathlib is not imported yet
    del sys.path[0]


def start() -> None:
    # Scanning all that torch and pandas import, again and again, takes about a second.
    gc.set_threshold(100_000, 20, 100)
    from gpuqa.cli.main import main

    main()


if __name__ == "__main__":
    start()
