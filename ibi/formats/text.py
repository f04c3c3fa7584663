"""Reading files as people save them."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u212b": "Å", "\ufeff": None, "\u200b": None, "\x1a": None}
)


_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}


def rows(*columns: Any) -> str:
    """Columns of numbers, as text."""
    import numpy as np  # the command line starts without it

    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), "%.12g")
    return text.getvalue()


def require_file(path: Path) -> None:
    try:
        if path.is_file():
            return
        if path.exists():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None
    hint = suggestion(path.name, siblings)
    raise InputError(f"{path} does not exist. {hint if hint.startswith('Did') else 'Check the path.'}")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content, unpacked if it is gzipped."""
    require_file(path)
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1 if path.stat().st_size <= limit else 0)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if max(len(content), path.stat().st_size) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB. Check that it is the file you meant.")
    return content


def decode(content: bytes, path: Path) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not readable text. Save it as UTF-8.") from None
        # Å matters, as a unit. Mac Roman and DOS keep it where Windows-1252 has gaps.
        text = content.replace(b"\x81", b"\xc5").replace(b"\x8f", b"\xc5").decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is a binary file of a kind that cannot be read here. Save it as text.")
    return re.sub(r"\r+\n|\r", "\n", text.rstrip("\0")).translate(_TYPOGRAPHY | _FULL_WIDTH).replace("A\u030a", "Å")
