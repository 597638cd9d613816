"""Print the path of the newest CPython release on the PATH or in pyenv."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_ASK = "import sys; print(*sys.version_info[:3] if sys.version_info[3] == 'final' else ())"


def version(python: Path) -> list[int]:
    """Empty for one that does not run, such as a pyenv shim that is not selected."""
    with suppress(OSError):
        return [
            int(part) for part in subprocess.run([python, "-c", _ASK], capture_output=True).stdout.split()
        ]
    return []


def main() -> None:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/3.*/bin")]
    found = [
        path for each in folders for path in each.glob("python3.*") if re.fullmatch(r"\.\d+", path.suffix)
    ]
    print(max([Path(sys.executable), *found], key=version))


if __name__ == "__main__":
    main()
