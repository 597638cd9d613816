"""Run the examples of one page, in order, in the current folder.

A block with a title is written to that file. `python` blocks share one namespace. In `sh` blocks each line is
a gpuqa command that must succeed. Other blocks only show things.
"""

import re
import shlex
import sys
from pathlib import Path

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def runnable_blocks(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] or block[0] in ("python", "sh")]


def main(page):
    from gpuqa.cli.main import run

    namespace = {"__name__": "__main__"}
    for language, title, text in runnable_blocks(page):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "gpuqa", line
                    assert run(words[1:]) == 0, line


if __name__ == "__main__":
    main(Path(sys.argv[1]))
