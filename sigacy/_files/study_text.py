"""From a study file's bytes to its tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sigacy import _checks
from sigacy._files.paths import read_bytes
from sigacy._tables.decoding import decode

_LARGEST_FILE = 2**28  # a design from a table is written out stratum by stratum

# What word processors, Python and R lead people to type. Each is looked for only in a line that TOML has refused.
_SLIPS = {
    r"^\s*(```|~~~)": "delete the lines that fence the code, here and at the end",
    "[\u2018\u2019\u201c\u201d]": 'use straight quotes (")',
    "[\u00a0\u2007\u202f\u200b]": "it holds a no-break or invisible space; type it again",
    "[\u2212\u2013]": "use a plain hyphen for a minus sign",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"\"[^\"]*\\": "put text with backslashes in single quotes",
    r"=\s*-?\d+,\d": "use a decimal point, no thousands separator, and [ ] around a list",
    r"[=\[,]\s*-?\.\d": "write a zero before the decimal point",
    r"\d\s*%": "write a fraction, such as 0.8 for 80%",
    r"=\s*[A-Za-z][\w./ -]*$": "put text in quotes",
    "[\uff01-\uff5e\u3000]": "outside quotes, use no full-width characters",
}


def read_tables(path: Path) -> dict[str, Any]:
    name = repr(str(path))
    content = read_bytes(path, _LARGEST_FILE)
    try:
        # Only UTF-16 and UTF-32 have zero bytes. A code page is never guessed, since it would garble labels.
        text = decode(content, None if b"\0" in content else "utf-8", name)
    except ValueError:
        raise ValueError(
            f"{name} is not a study file, or not in UTF-8 or UTF-16{_first_misfit(content)}; save it as UTF-8 text"
        ) from None
    text = re.sub("\r+\n?", "\n", text).lstrip("\ufeff")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{name} is not valid TOML: {error}{_explain(text, str(error))}") from None
    except RecursionError:
        raise ValueError(f"{name} is not a study file: its lists or tables are nested too deeply") from None


def _first_misfit(content: bytes) -> str:
    """Where a text file stops being UTF-8."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" not in content:
            lines = content[: error.end].splitlines()
            return f" (see line {len(lines)}, at {_checks.shown(lines[-1].decode('utf-8', 'replace'))})"
    return ""


def _explain(text: str, message: str) -> str:
    place = re.search(r"\(at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    if not line.strip():
        return ""
    advice = next((f"; {advice}" for slip, advice in _SLIPS.items() if re.search(slip, line[:1_000])), "")
    return f" in {_checks.shown(line)}{advice}"
