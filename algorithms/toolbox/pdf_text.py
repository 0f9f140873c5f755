"""Chinese text that can be searched for and copied in a PDF.

Fonts draw a character such as 高 and the radical of the same shape with one glyph. Qt then tells readers of the PDF
that the glyph means the radical, which nobody types.
"""

from __future__ import annotations

import re
from pathlib import Path

from qgis.PyQt.QtGui import QFont, QTextLayout

_RADICALS = "".join(map(chr, range(0x2E80, 0x2FD6)))
_CHARACTER = re.compile("[\u4e00-\u9fff]")
# In a PDF's table from glyphs to text, Qt lists the codes between square brackets, and does not compress them.
_TABLE = re.compile(rb"beginbfrange.*?endbfrange", re.DOTALL)
_LIST = re.compile(rb"\[[^\]]*\]")
_CODE = re.compile(rb"<[0-9A-F]{4}>")


def mend_radicals(path: str, text: str, font: QFont) -> None:
    """Put the characters of ``text`` in place of their radicals. The file keeps its length, and so its index."""
    codes = {_code(radical): _code(character) for radical, character in _characters_by_radical(text, font).items()}
    if not codes:
        return

    def mend_list(found: re.Match[bytes]) -> bytes:
        return _CODE.sub(lambda code: codes.get(code[0], code[0]), found[0])

    file = Path(path)
    file.write_bytes(_TABLE.sub(lambda table: _LIST.sub(mend_list, table[0]), file.read_bytes()))


def _code(character: str) -> bytes:
    return b"<%04X>" % ord(character)


def _characters_by_radical(text: str, font: QFont) -> dict[str, str]:
    characters = "".join(set(_CHARACTER.findall(text)))
    layout = QTextLayout(characters, font)
    layout.beginLayout()
    layout.createLine()
    layout.endLayout()
    found: dict[str, str] = {}
    for used in (run.rawFont() for run in layout.glyphRuns()):
        by_glyph = dict(zip(used.glyphIndexesForString(characters), characters))
        radicals = zip(_RADICALS, used.glyphIndexesForString(_RADICALS))
        found.update({radical: by_glyph[glyph] for radical, glyph in radicals if glyph and glyph in by_glyph})
    return found
