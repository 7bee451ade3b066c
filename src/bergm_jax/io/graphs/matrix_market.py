"""Matrix Market, read by SciPy once its banner is in the standard spelling."""

import io
import re

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request, quoted
from bergm_jax.io.text import lines_of
from bergm_jax.network import ids
from bergm_jax.network.draft import Draft
from bergm_jax.network.matrix import matrix_draft

_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double)\s+(general|symmetric)"
)
_NUMBERS = re.compile(r"(?:\s*+[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?(?!\S))*+", re.ASCII)


def matrix_market_draft(text: str, request: Request, nodes: pd.DataFrame | None) -> Draft:
    from scipy.io import mmread

    first, *rest = (line.strip() for line in lines_of(text.strip().lower()))
    banner = _BANNER.fullmatch(first)
    if banner is None:
        raise BergmError(
            f"The Matrix Market banner {quoted(first)} must go on with matrix; coordinate or array; pattern, "
            "integer or real; and general or symmetric. Mend it."
        )
    layout, field, symmetry = banner.groups()
    lines = [line for line in rest if line and line[0] != "%"]
    _check(lines, layout, field, symmetry)
    standard = f"%%MatrixMarket matrix {layout} {'pattern' if field == 'pattern' else 'real'} {symmetry}"
    try:
        matrix = mmread(io.BytesIO("\n".join([standard, *lines, ""]).encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise BergmError(f"The Matrix Market file is damaged: {error} Mend it or export it again.") from None
    if layout == "coordinate" and field == "pattern":  # an entry listed twice, or both ways, is still one tie
        matrix.sum_duplicates()
        matrix.data = np.ones_like(matrix.data)
    return matrix_draft(matrix, request.coding, request.bipartite, nodes, first_id=1)


def _check(lines: list[str], layout: str, field: str, symmetry: str) -> None:
    """SciPy allocates what the sizes declare, and passes over what follows the numbers that it expects."""
    sizes = lines[0].split() if lines else []
    if len(sizes) != 2 + (layout == "coordinate") or not all(
        re.fullmatch("[0-9]{1,18}", size) for size in sizes
    ):
        raise BergmError(
            "The Matrix Market file must give its numbers of rows and columns, and of entries if it lists "
            "coordinates, in the first line after its comments. Add them."
        )
    n_rows, n_columns, *declared = map(int, sizes)
    ids.require_node_count(max(n_rows, n_columns))
    if 0 in (n_rows, n_columns) or (symmetry == "symmetric" and n_rows != n_columns):
        raise BergmError(
            f"A {symmetry} Matrix Market file cannot be {n_rows:,} by {n_columns:,}. Mend its sizes."
        )
    n_cells = n_rows * (n_rows + 1) // 2 if symmetry == "symmetric" else n_rows * n_columns
    n_entries = declared[0] if declared else n_cells
    if n_entries != len(lines) - 1:
        raise BergmError(
            f"The Matrix Market file declares {n_entries:,} entries, and has {len(lines) - 1:,}. It may be "
            "cut short: mend it or export it again."
        )
    width = 1 if layout == "array" else 2 if field == "pattern" else 3
    for line in lines[1:]:
        if len(line.split()) != width or not _NUMBERS.fullmatch(line):
            raise BergmError(
                f"The Matrix Market file has {quoted(line)}, where its banner calls for {width} numbers. "
                "Mend it."
            )
