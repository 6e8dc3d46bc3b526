"""Detects the encoding of a text file."""

import codecs
import re
from functools import partial
from pathlib import Path

from app.domain.errors import InvalidInputError
from app.files.limits import MIB
from app.files.table import show

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("koi8_r", "mac_roman", "gb18030", "big5", "cp932", "euc_jp", "cp949"),
]
_SAMPLE_BYTES = 64 * 1024
_BYTES_TO_JUDGE = 200
"""With fewer bytes beyond ASCII, a detector's best guess is too often wrong."""

_PHRASE = re.compile(rb"[A-Za-z ]{0,30}[\x80-\xff][A-Za-z \x80-\xff]{0,200}")
UNDECODED = re.compile("[\udc80-\udcff]")
"""How bytes that are not of the encoding appear in decoded text."""
# What other code pages look like when read as cp1252: long runs of accents, symbols inside
# words, capitals after small letters, and letters that Western languages hardly use.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[a-z][À-Þ]|[ýþðÝÞÐ¤¦¨¬¯\xb8ƒ\u02c6\u02dc†‡‰\ufffd]|[ìòù][a-z]"
    r"|[¢-©±-³¶¹¼-¾÷][^\W\d]|[a-z][¡-¨±¶¹¼-¿]|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])"
)


def detect_encoding(path: Path) -> tuple[str, str]:
    """The encoding, and how to describe it."""
    with path.open("rb") as file:
        start = file.read(1024)
    if marked := _marked_encoding(start):
        return marked, marked
    if _is_utf8(path):
        return "utf-8", "utf-8"
    phrases = _phrases_beyond_ascii(path)
    if _is_mostly_utf8(b"\n".join(phrases)):
        return "utf-8", "utf-8"  # the stray bytes are reported where they stand
    encoding = _guess_code_page(phrases)
    example = show(phrases[0].decode(encoding, "replace").strip())
    return encoding, f"{encoding}, a guess that gives {example} (--encoding overrides it)"


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or UTF-16's pattern of zero bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            for piece in iter(partial(file.read, MIB), b""):
                decoder.decode(piece)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _phrases_beyond_ascii(path: Path) -> list[bytes]:
    """A sample of the distinct phrases that hold bytes above 127."""
    phrases: dict[bytes, None] = {}
    size = 0
    with path.open("rb") as file:
        while size < _SAMPLE_BYTES and (piece := file.read(_SAMPLE_BYTES) + file.readline(1024)):
            if not piece.isascii():
                phrases.update(dict.fromkeys(_PHRASE.findall(piece)))
                size = sum(map(len, phrases))
    return list(phrases)


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "surrogateescape")
    stray = len(UNDECODED.findall(text))
    return _count_beyond_ascii(text) - stray >= stray


def _count_beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))


def _guess_code_page(phrases: list[bytes]) -> str:
    """cp1252 if the phrases look Western in it, else charset-normalizer's guess if it is sure."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(phrases)
    western = sample.decode("cp1252", "replace")
    evidence = _count_beyond_ascii(western)
    if len(_NOT_WESTERN.findall(western)) <= evidence // 50:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    if best and evidence >= _BYTES_TO_JUDGE and best.coherence > 0:
        return best.encoding
    raise InvalidInputError(
        f"the file is not UTF-8 (it holds {show(phrases[0])}), and its text does not tell which "
        "encoding it is in: name it with --encoding, such as cp1252, cp1251, gbk or shift_jis"
    )
