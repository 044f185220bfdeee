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
_PADDING = re.compile(r'(?<=[^\0\r\n])\0+(?=[\t;,|"\r\n])')  # after a text of fixed width

# What other code pages become when read as Windows-1252, and western languages do not write.
_GARBLED = re.compile(
    r"""[£¥¯³¹¼¾ªºŸ][^\W\d_] | [a-z][¿¥¯¼¾¹Ÿ] | [aeioy]³  # Polish, Slovak and Romanian letters, as symbols
      | ñ(?![aeiouáéíóú]) | [Èè][aeiouáí] | [ií][èæ]\b | ì[a-z] | eò  # or as letters in unlikely places
      | (?<=[PpTtDdKk])ø[eiaíá] | yõ | [Œœ][lw]
      | [À-ÿ]{4}  # another alphabet
      | [a-z][\u201a\u02c6\u2039„†‡‰¢¤Š][a-z]  # DOS and old Macs
      | Ã[\x80-\xbf]  # UTF-8
    """,
    re.VERBOSE,
)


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
    text = _PADDING.sub("", text) if "\0" in text else text
    if _BINARY.search(text):
        raise _not_text(source)
    # Some Windows programs still end a file with Ctrl-Z.
    return text.removesuffix("\x1a")


def is_guessed(content: bytes, encoding: str | None) -> bool:
    """Whether ``decode`` has nothing to go by, and takes the content for Windows-1252."""
    if encoding or content.startswith(tuple(_MARKS)) or _unmarked_utf16(content):
        return False
    return content.decode("utf-8", "ignore").encode() != content


def looks_garbled(text: str) -> bool:
    return not text.isascii() and bool(_GARBLED.search(text))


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
