"""Labels in a script that matplotlib's own font lacks."""

import io
import warnings
from pathlib import Path

import matplotlib as mpl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import sigacy as sg
from sigacy._figures import sheet
from sigacy._figures.sheet import breadth, wrapped

TITLE, NAME = "検出力", "調整"


@pytest.fixture(scope="module")
def result():
    options = {"n": 40, "effect": 1, "method": "conventional", "analysis": {NAME: []}, "trials": 100, "seed": 1}
    return sg.power(sg.Design({"sex": 0.5}), sg.Continuous(), sg.Superiority(), **options).assign_attrs(title=TITLE)


@pytest.fixture
def installed(monkeypatch):
    """The files of a machine that has no fonts but matplotlib's, whatever this one has."""
    files, own = [], Path(mpl.get_data_path())
    listed = [font for font in font_manager.fontManager.ttflist if Path(font.fname).is_relative_to(own)]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", listed)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    sheet._families_with.cache_clear()
    yield files
    sheet._families_with.cache_clear()


def write_font(file, family, letters):
    """Each letter is a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((1000, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(letter): "triangle" for letter in letters})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
    font.setupOS2()
    font.setupPost()
    font.save(file)
    return str(file)


def warnings_of_drawing(result):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = sg.plot.power(result)
        figure.savefig(io.BytesIO(), format="png", dpi=30, bbox_inches="tight")
        figure.savefig(io.BytesIO(), format="svg")
    return figure, caught


def test_installed_fonts_supply_the_letters(result, installed, tmp_path):
    """matplotlib itself warns of each letter that it cannot draw."""
    (tmp_path / "broken.ttf").write_text("not a font")
    installed += [write_font(tmp_path / "a.ttf", "First", TITLE), write_font(tmp_path / "b.ttf", "Second", NAME)]
    installed.append(str(tmp_path / "broken.ttf"))
    figure, caught = warnings_of_drawing(result)
    assert caught == []
    assert figure.axes[0].get_xticklabels()[0].get_fontfamily() == ["sans-serif", "First", "Second"]


def test_without_a_font_there_is_one_warning_and_the_text_is_kept(result, installed):
    figure, (warning,) = warnings_of_drawing(result)
    assert (warning.category, warning.filename) == (sg.SigacyWarning, __file__)
    assert "Install a font" in str(warning.message)
    assert figure.get_suptitle() == TITLE


def test_wide_letters_wrap_at_the_same_width():
    assert max(map(breadth, wrapped(TITLE * 20, 30).split("\n"))) == 30
