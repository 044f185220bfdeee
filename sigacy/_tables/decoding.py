"""From the bytes of a text file to its text."""

import codecs
import re

from sigacy._tables.options import way_out

# The UTF-32 marks come first, since one of them begins with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY = re.compile(r"[\x00-\x08]")


def decode(content: bytes, encoding: str | None, source: str) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding) if encoding else _utf8_or_windows(content)
    except UnicodeError:
        if encoding or b"\0" not in content:
            raise ValueError(
                f"{source} is not {encoding or 'UTF-8 or Windows-1252'} text throughout: it is damaged or has another "
                f"encoding; save it again as UTF-8, or name the encoding, as in {way_out('encoding', 'cp1250')}"
            ) from None
        raise _not_text(source) from None
    if _BINARY.search(text):
        raise _not_text(source)
    # Some Windows programs still end a file with Ctrl-Z.
    return text.removesuffix("\x1a")


def _not_text(source: str) -> ValueError:
    return ValueError(f"{source} is a binary or damaged file; save the table as CSV, TSV or .xlsx")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero in every other byte."""
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _utf8_or_windows(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # A file that is partly UTF-8 would give one accented label two spellings, and so two levels.
        if not content.decode("utf-8", "ignore").isascii():
            raise
        return content.decode("cp1252")
