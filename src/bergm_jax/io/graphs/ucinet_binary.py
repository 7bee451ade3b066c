"""UCINET's own pair of files: a header in NAME.##h, and the cells, row by row, in NAME.##d."""

import io
import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io import unpack
from bergm_jax.io.choose import choose
from bergm_jax.io.graphs.ucinet_dl import MISSING_FROM
from bergm_jax.io.request import Request
from bergm_jax.network import cells, ids
from bergm_jax.network.draft import Draft
from bergm_jax.network.matrix import matrix_draft

# For each version of the header, how it stores a size and a label.
_VERSIONS = {b"\x05V6404": ("I", "utf-16-le"), b"\x05DATE:": ("H", "cp1252")}
_CELL_TYPES = {1: "u1", 2: "u1", 3: "i1", 4: "<u2", 5: "<i2", 6: "<i4", 7: "<f4", 9: "<f8"}
_EXPORT = "In UCINET, export the data as a DL file."


class _Header(NamedTuple):
    cell_type: str
    sizes: tuple[int, ...]  # columns, rows and matrices
    labels: list[list[str] | None]  # in the same order


def ucinet_draft(file: Path, data: bytes, request: Request, nodes: pd.DataFrame | None) -> Draft:
    """`file` is either of the two, and `data` its content."""
    is_cells = file.suffix.lower() == ".##d"
    other = unpack.read_bytes(_companion(file, ".##h" if is_cells else ".##d"))
    header, content = (_header(other), data) if is_cells else (_header(data), other)
    n_columns, n_rows, n_matrices = header.sizes
    n_bytes = math.prod(header.sizes) * np.dtype(header.cell_type).itemsize
    if len(content) != n_bytes or n_bytes == 0:
        raise BergmError(
            f"The ##d file has {len(content):,} bytes, but its ##h file calls for {n_bytes:,}. They may be "
            "damaged, or not belong together."
        )
    columns, rows, names = header.labels
    chosen = choose(names or [str(number + 1) for number in range(n_matrices)], request.network)
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(content, header.cell_type).reshape(-1, n_rows, n_columns)[chosen].astype(float)
    values[values >= MISSING_FROM] = np.nan
    matrix = pd.DataFrame(values, *(labels and ids.from_text(labels) for labels in (rows, columns)))
    return matrix_draft(matrix, request.coding, request.bipartite, nodes, first_id=1)


def _companion(file: Path, suffix: str) -> Path:
    for spelt in (suffix, suffix.upper()):
        if file.with_suffix(spelt).is_file():
            return file.with_suffix(spelt)
    raise BergmError(
        f"UCINET keeps a network in two files. Put {file.with_suffix(suffix).name} beside this one."
    )


def _header(data: bytes) -> _Header:
    if data[:6] not in _VERSIONS:
        raise BergmError(f"The ##h file is of a version of UCINET that cannot be read here. {_EXPORT}")
    size_type, encoding = _VERSIONS[data[:6]]
    stream = io.BytesIO(data[6:])

    def take(layout: str) -> tuple[int, ...]:
        return struct.unpack(f"<{layout}", stream.read(struct.calcsize(f"<{layout}")))

    def label() -> str:
        content = bytes(take(f"{take('H')[0]}B"))
        return cells.cleaned(content.decode(encoding))

    try:
        cell_type, n_axes = take("10xBH")  # after the date
        if cell_type not in _CELL_TYPES or n_axes not in (2, 3):
            raise BergmError(f"The ##h file describes data that are no plain matrices. {_EXPORT}")
        sizes = take(f"{n_axes}{size_type}")
        take(f"{take('B')[0]}x")  # the title
        has_labels = take(f"{n_axes}B")
        labels = [
            [label() for _ in range(n)] if has else None for n, has in zip(sizes, has_labels, strict=True)
        ]
    except (struct.error, UnicodeError):
        raise BergmError("The ##h file is damaged or cut short. Get a new copy.") from None
    return _Header(_CELL_TYPES[cell_type], (*sizes, 1)[:3], [*labels, None][:3])
