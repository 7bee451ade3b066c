"""The bytes of a file, unpacked within the size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from bergm_jax.errors import BergmError, listing, suggestion
from bergm_jax.runtime import limits

_OPENERS: dict[tuple[bytes, ...], Callable[..., io.BufferedIOBase]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_ZIP = b"PK\3\4"
_BLOCK = 1 << 20
_MEMORY_PER_BYTE = 12  # about what a list of ties takes at its peak


def require_size(n_bytes: int) -> None:
    if n_bytes > limits.MAX_UNPACKED_BYTES:
        raise BergmError(
            f"The file unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes. "
            "Save the network alone, as a list of ties."
        )


def _require_room(n_bytes: int) -> None:
    require_size(n_bytes)
    limits.require_memory(_MEMORY_PER_BYTE * n_bytes, "Reading the file", "Take a part of the network.")


def read_bytes(path: Path) -> bytes:
    """The content of a file, which may be packed with gzip, bzip2, xz or zip. A workbook stays packed."""
    try:
        _require_room(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_within_limit(file)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.*")]
        raise BergmError(f"There is no such file. {suggestion(path.name, beside)}") from None
    except OSError as error:
        raise BergmError(f"The file cannot be opened: {error.strerror}.") from None
    opener = _opener(data)
    if opener is None:
        return _unzipped(data) if data.startswith(_ZIP) else data
    try:
        # Measure first, so that a bomb is refused without being held in memory.
        with opener(io.BytesIO(data)) as file:
            while file.read(_BLOCK):
                require_size(file.tell())
            _require_room(file.tell())
            file.seek(0)
            data = file.read()
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise BergmError(f"The packed file is damaged or cut short ({error}). Get a new copy.") from None
    return _not_packed(data)


def _not_packed(data: bytes) -> bytes:
    if _opener(data) or data.startswith(_ZIP):
        raise BergmError("The file is packed twice over. Unpack it first.")
    return data


def _unzipped(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            # zipfile stops at the declared size, but only deflate is unpacked in bounded steps.
            _require_room(sum(member.file_size for member in members))
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
            ):
                raise BergmError("The zip archive uses an unusual compression. Unpack it first.")
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "xl/workbook.xml" in names:
                return data
            if "mimetype" in names or "[Content_Types].xml" in names:
                raise BergmError("The file is an office document other than xlsx. Save it as xlsx or CSV.")
            if len(names) != 1:
                raise BergmError(f"The zip archive holds {listing(names)}. Unpack it, and give one of them.")
            return _not_packed(unzip(archive, names[0]))
    except BergmError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise BergmError(f"The zip archive is damaged or locked ({error}). Get a new copy.") from None


def unzip(archive: zipfile.ZipFile, name: str) -> bytes:
    """In steps, so that a member which understates its size fails its checksum before it fills memory."""
    with archive.open(name) as member:
        return _read_within_limit(member)


def _opener(data: bytes) -> Callable[..., io.BufferedIOBase] | None:
    return next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)


def _read_within_limit(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while block := file.read(_BLOCK):  # a pipe has no size to check beforehand
        content.write(block)
        require_size(content.tell())
    return content.getvalue()
