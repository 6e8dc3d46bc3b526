"""Unpacks gzip and zip files, and reads text as numbered lines."""

import errno
import gzip
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple
from zipfile import ZipFile, is_zipfile

from app.domain.errors import DriftrecError, InvalidInputError
from app.files.limits import MIB, check_expansion, check_record_length
from app.files.table import show, show_all

_GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
_NO_TABLE = re.compile(r"(^|/)(\.|__MACOSX/|(readme|licen[cs]e)[^/]*$|$)", re.IGNORECASE)
"""Names in a zip archive: hidden files, notes and folders."""
_PIECE_CHARS = 32 * 1024


class Piece(NamedTuple):
    """Consecutive whole lines, joined by line feeds."""

    first_line: int
    text: str
    progress: float

    def lines(self) -> list[str]:
        # Files that were joined end to end have a byte-order mark at each seam.
        return self.text.removeprefix("\ufeff").replace("\n\ufeff", "\n").split("\n")


class TextFile(NamedTuple):
    """A text file. Undecodable bytes become lone surrogates, which every field refuses."""

    path: Path
    encoding: str

    def text_chunks(self) -> Iterator[tuple[str, float]]:
        """The text, cut anywhere, and the share of the file that has been read."""
        size = max(self.path.stat().st_size, 1)
        with (
            self.path.open("rb") as raw,
            TextIOWrapper(raw, self.encoding, "surrogateescape") as file,
        ):
            try:
                text = file.read(_PIECE_CHARS).removeprefix("\ufeff")
                while text:
                    yield text, min(raw.tell() / size, 1.0)
                    text = file.read(_PIECE_CHARS)
            except UnicodeError:
                raise InvalidInputError(
                    f"the file is cut short or is not {self.encoding} text: "
                    "name its encoding with --encoding"
                ) from None

    def pieces(self) -> Iterator[Piece]:
        """The text in pieces that end at a line break."""
        line, unfinished = 1, ""
        for text, progress in self.text_chunks():
            check_record_length(len(unfinished) + len(text.partition("\n")[0]), line)
            whole, line_end, unfinished = (unfinished + text).rpartition("\n")
            if line_end:
                yield Piece(line, whole, progress)
                line += whole.count("\n") + 1
        if unfinished:
            yield Piece(line, unfinished, 1.0)

    def start(self) -> str:
        """The first text that is not blank, for detecting the format."""
        return next((text for text, _ in self.text_chunks() if text.strip()), "")


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, str]]:
    """The content as a file that can be read many times, and a remark on how it was packed."""
    with TemporaryDirectory(prefix="driftrec-") as scratch:
        with _open(path) as file:
            if not path.is_file():  # a pipe
                path = Path(scratch, "copy")
                with path.open("wb") as copy:
                    shutil.copyfileobj(file, copy)
        packing = ""
        if first_bytes(path).startswith(_GZIP_MARK):
            path, packing = _gunzip(path, Path(scratch, "gunzipped")), ", gzip"
        if first_bytes(path).startswith(ZIP_MARK) and is_zipfile(path):
            target = Path(scratch, "unzipped")
            if name := _unzip(path, target):
                path, packing = target, f", {show(name)} in a zip archive{packing}"
        yield path, packing


def _open(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InvalidInputError(f"cannot read {path}: {error.strerror}") from None


@contextmanager
def damage_reported(message: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every kind: raise this message for them all."""
    try:
        yield
    except DriftrecError:
        raise
    except Exception as error:
        if isinstance(error.__cause__, DriftrecError):  # openpyxl wraps our errors in its own
            raise error.__cause__ from None
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InvalidInputError(f"{message} ({show(str(error))})") from None


def _gunzip(path: Path, target: Path) -> Path:
    with (
        target.open("wb") as plain,
        damage_reported("the gzip file is damaged or cut short"),
        path.open("rb") as raw,
        gzip.open(raw) as packed,
    ):
        while piece := packed.read(MIB):
            plain.write(piece)
            check_expansion(raw.tell(), plain.tell())
    return target


def _unzip(path: Path, target: Path) -> str | None:
    """Copy out the archive's one table and return its name, or None if this is a workbook."""
    with damage_reported("the zip archive is damaged or has a password"), ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
        if any(name == "[Content_Types].xml" or name.startswith("xl/") for name in names):
            return None
        if len(names) != 1:
            raise InvalidInputError(
                f"the zip archive must hold one table, but holds {show_all(names) or 'none'}: "
                "unpack it, and import each file by itself"
            )
        check_expansion(path.stat().st_size, archive.getinfo(names[0]).file_size)
        with archive.open(names[0]) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)  # zipfile stops at the stated size
        return names[0]
