"""Fonts for users' text, which may be in any script."""

import difflib
import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from hil.errors import InputError

HOUSE_FONT = "DejaVu Sans"
_GENERIC_FONTS = ("serif", "sans-serif", "monospace")
_FIRST_SHAPING_MATPLOTLIB = (3, 11)
_SHAPED = re.compile("[\u0590-\u109f\u1780-\u17ff]")
"""Hebrew to Myanmar, and Khmer: their letters join, change places or run from the right."""


def drawable(text: str) -> str:
    """Return `text`, or a short tag in its place if no installed font can draw it."""
    if text.isascii() or (_can_shape(text) and None not in map(_family_for, text)):
        return text
    plain = " ".join(re.findall(r"[!-~]+", text))
    return f"{plain} [#{hashlib.sha256(ascii(text).encode()).hexdigest()[:4]}]".lstrip()


def families_for(texts: Iterable[str]) -> list[str]:
    """Return the font families that draw `texts` between them, the house font first."""
    characters = sorted({character for text in texts for character in text})
    return list(dict.fromkeys([HOUSE_FONT, *filter(None, map(_family_for, characters))]))


@contextmanager
def lettering(font: str | None, size_pt: float | None) -> Iterator[None]:
    """Set the font of the figures that are made inside the block."""
    from matplotlib import rc_context
    from matplotlib.font_manager import fontManager

    if font and font not in _GENERIC_FONTS and font not in fontManager.get_font_names():
        known = [*_GENERIC_FONTS, *fontManager.get_font_names(), *_installed_fonts()]
        if font not in known:
            close = ", ".join(difflib.get_close_matches(font, set(known), cutoff=0.4))
            raise InputError(
                f"the font {font!r} is not installed. Install it, or choose serif, sans-serif or "
                f"STIXGeneral, which looks like Times.{f' Nearest: {close}.' * bool(close)}"
            )
    style: Any = {"font.family": font, "font.size": size_pt}
    with rc_context({key: value for key, value in style.items() if value}):
        yield


def _can_shape(text: str) -> bool:
    from matplotlib import __version_info__

    return __version_info__[:2] >= _FIRST_SHAPING_MATPLOTLIB or not _SHAPED.search(text)


@cache
def _family_for(character: str) -> str | None:
    from matplotlib.font_manager import findfont, get_font

    if character.isascii() or unicodedata.category(character) == "Cf":
        return HOUSE_FONT
    if get_font(findfont(HOUSE_FONT)).get_char_index(ord(character)):
        return HOUSE_FONT
    fonts = _installed_fonts().items()
    return next((name for name, file in fonts if _has(file, character)), None)


def _has(file: str, character: str) -> bool:
    from matplotlib.font_manager import get_font

    return bool(get_font(file).get_char_index(ord(character)))


@cache
def _installed_fonts() -> dict[str, str]:
    """Return each family's file, sans-serif first. Matplotlib's own list may be out of date."""
    from matplotlib.font_manager import FontProperties, findSystemFonts, fontManager, get_font

    families = set()
    listed = {font.fname for font in fontManager.ttflist}
    for file in findSystemFonts():
        try:
            if (font := get_font(file)).scalable and "Last Resort" not in font.family_name:
                if file not in listed:
                    fontManager.addfont(file)
                families.add(font.family_name)
        except (OSError, RuntimeError, NotImplementedError):
            continue  # a damaged font, or one of bitmaps
    ordered = sorted(families, key=lambda name: ("Sans" not in name, name))
    return {name: fontManager.findfont(FontProperties(family=[name])) for name in ordered}
