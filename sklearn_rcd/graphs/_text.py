"""Text files as editors and other tools really write them."""

import codecs
import os
from pathlib import Path
from typing import IO, TypeAlias

TextSource: TypeAlias = str | bytes | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 goes first: its little-endian mark starts with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(source: TextSource) -> str:
    """Return the text of a path, an open file or a file's content, with Unix line ends.

    A string is content if it is empty or has a line break or a brace, and otherwise a path.
    """
    if isinstance(source, str) and not _is_content(source):
        source = Path(source)
    if isinstance(source, os.PathLike):
        source = Path(source).expanduser().read_bytes()
    elif hasattr(source, "read"):
        source = source.read()
    if isinstance(source, bytes | bytearray):
        source = _decode(bytes(source))
    if not isinstance(source, str):
        raise TypeError(
            f"Expected a path, an open file or a file's content; got {type(source).__name__}."
        )
    return source.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _is_content(text: str) -> bool:
    return not text or (any(sign in text for sign in "\n\r{") and not os.path.isfile(text))


def _decode(content: bytes) -> str:
    marked = (name for mark, name in _ENCODING_BY_MARK.items() if content.startswith(mark))
    encoding = next(marked, "utf-8")
    # Every format starts with an ASCII character, whose zero byte shows unmarked UTF-16.
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"The file is not valid {encoding.upper()} at byte {error.start}. Save it as UTF-8."
        ) from None
