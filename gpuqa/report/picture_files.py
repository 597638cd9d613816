"""Writing PNG, SVG and PDF files with a mark, by which a later run knows that it may replace them."""

import zlib
from pathlib import Path

from gpuqa.core import PICTURE, PICTURE_MARK, write_bytes

_PNG_HEADER_BYTES = 33  # The signature and the IHDR chunk.


def write_picture(path: Path, data: bytes) -> None:
    write_bytes(path, _marked(data), PICTURE)


def _marked(data: bytes) -> bytes:
    if data.startswith(b"\x89PNG"):
        text = b"tEXtComment\0" + PICTURE_MARK
        chunk = (len(text) - 4).to_bytes(4) + text + zlib.crc32(text).to_bytes(4)
        return data[:_PNG_HEADER_BYTES] + chunk + data[_PNG_HEADER_BYTES:]
    if data.startswith(b"%PDF"):  # After every object, so that no offset moves.
        body, keyword, end = data.rpartition(b"startxref")
        return body + b"% " + PICTURE_MARK + b"\n" + keyword + end
    return data + b"<!-- " + PICTURE_MARK + b" -->\n"
