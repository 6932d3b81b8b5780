"""From bytes to text, however an editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
import unicodedata

from ltl_cbf_controller.errors import MissionError

LEGACY = "cp1252"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def sniff_encoding(head: bytes) -> str:
    """The codec of a file that begins with `head`: LEGACY if it is no form of Unicode."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > len(head[:512]) / 8:  # ASCII in UTF-16 has a zero in every other byte
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def decode(data: bytes, where: object) -> str:
    """A whole file as `tidy` text. `where` names it in the error."""
    encoding = sniff_encoding(data + b"\n")  # so that a last byte is not taken for half a letter
    try:
        return tidy(data.decode(encoding, "replace" if encoding == LEGACY else "strict"))
    except UnicodeDecodeError as error:
        raise MissionError(
            f"{where}: not valid {encoding} text at byte {error.start}; save it as UTF-8"
        ) from None


def tidy(text: str) -> str:
    """Unix line ends, no invisible marks, and one spelling for each accented letter."""
    lines = re.sub("\r{0,2}\n|\r", "\n", text)
    visible = _INVISIBLE.sub("", lines).rstrip("\x1a")
    if unicodedata.is_normalized("NFC", visible):
        return visible
    # In pieces, because normalising takes time quadratic in a run of accents.
    return re.sub(r".?[^\x00-\x7f]{1,300}", lambda m: unicodedata.normalize("NFC", m[0]), visible)
