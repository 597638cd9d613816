"""File names in tables and experiments, which are UTF-8 whatever the locale."""

import os


def as_file_name(text: str) -> str:
    """What the system's calls take for a name that was written as text."""
    return os.fsdecode(text.encode(errors="surrogateescape"))


def as_text(name: str) -> str:
    """The reverse, for a name or a message that holds one. Bytes that are not UTF-8 are spelled out."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
