"""Run the examples of one page of the manual, in order, in the current folder.

A block with a title is written to that file. `python` blocks share one namespace. In `sh` blocks each line is
a gpuqa command that must succeed. An `output` block shows what the block before it prints. Other blocks are
not run.
"""

import contextlib
import io
import re
import shlex
import sys
from pathlib import Path
from typing import Any

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def has_examples(page: Path) -> bool:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return any(language in ("python", "sh") for language, _, _ in blocks)


def run_commands(text: str) -> None:
    from gpuqa.cli.main import run

    for line in text.replace("\\\n", " ").splitlines():
        if (words := shlex.split(line, comments=True)) and (words[0] != "gpuqa" or run(words[1:])):
            raise RuntimeError(f"this failed: {line}")


def run_page(page: Path) -> str:
    """The page's text, with what its examples printed now in its `output` blocks."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    printed = io.StringIO()

    def run_block(block: re.Match[str]) -> str:
        nonlocal printed
        language, title, text = block.groups()
        if language == "output":
            shown = re.sub(r"(?m)^progress: .*\n", "", printed.getvalue())  # They come by the clock.
            return f"```output\n{shown.strip()}\n```"
        printed = io.StringIO()
        try:
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                if title:
                    Path(title).write_text(text, encoding="utf-8")
                elif language == "python":
                    exec(compile(text, str(page), "exec"), namespace)
                elif language == "sh":
                    run_commands(text)
        finally:
            sys.stderr.write(printed.getvalue())
        return block[0]

    return BLOCK.sub(run_block, page.read_text(encoding="utf-8"))
