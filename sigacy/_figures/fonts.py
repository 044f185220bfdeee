"""Letters that matplotlib's font lacks, as it does Japanese ones, are taken from a font that is installed."""

import functools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.text import Text

from sigacy import _checks

_PLACEHOLDERS = "lastresort"  # in the name of a font that draws a box for every letter there is
_PLAIN_FACES = ("sans", "gothic", "hei", "meiryo")  # words in the names of fonts without serifs
_NO_FONT = (
    "no installed font has all the letters of this figure's labels, so some are drawn as boxes. Install a font for "
    "their script, such as Noto Sans CJK for Japanese, and start Python again"
)


def fall_back(texts: Sequence[Text]) -> bool:
    """Give the texts further fonts if they need them. Returns whether every letter was found, and warns if not."""
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable() and not letter.isascii()}
    own = FontProperties().get_family()
    for family in own:
        letters -= _letters_in(_file_of(family), letters)
    if not letters:
        return True
    families, lacking = _families_with(frozenset(letters))
    for text in texts:
        text.set_fontfamily([*own, *families])
        if families:
            text.set_fontweight("normal")  # few such fonts have a bold face, and matplotlib would complain
    if lacking:
        _checks.warn(_NO_FONT)
    return not lacking


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


@functools.lru_cache(maxsize=32)
def _families_with(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """Few families that have these letters between them, and the letters that none has."""
    lacking, chosen = set(letters), []
    found = {font.name: _letters_in(font.fname, lacking) for font in _installed()}
    for name in sorted(found, key=lambda name: -len(found[name])):
        if found[name] & lacking:
            chosen.append(name)
            lacking -= found[name]
    return chosen, lacking


def _installed() -> list[FontEntry]:
    """An upright face of each family, those without serifs first."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once and keeps the list on disk, so it does not know those installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # a kind of font that it cannot read
            manager.addfont(file)
    upright = {font.name: font for font in manager.ttflist if font.style == "normal"}
    usable = [font for name, font in upright.items() if _PLACEHOLDERS not in name.lower().replace(" ", "")]
    return sorted(usable, key=lambda font: (not any(word in font.name.lower() for word in _PLAIN_FACES), font.name))


def _file_of(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]))


def _letters_in(file: str, letters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # it was removed after matplotlib listed it
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
