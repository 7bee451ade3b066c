"""Sizes past which a job is refused at once, before it allocates."""

import contextlib
import functools

import numpy as np
import psutil
from jaxtyping import Shaped

from bergm_jax.errors import BergmError

MAX_FORMULA_LENGTH = 100_000
MAX_FORMULA_NESTING = 50
MAX_PARAMETERS = 2_000
MAX_NODES = 2_000_000
MAX_UNPACKED_BYTES = 2 * 1024**3
_CELLS_AT_ONCE = 2**22


@functools.cache
def _memory() -> int:
    """The machine's, or the less that a container allows."""
    total = int(psutil.virtual_memory().total)
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as limit:
        return min(total, int(limit.read()))
    return total


def in_use() -> int:
    """What the process holds already. Half of the machine's at most, as some of it may be given back."""
    return min(int(psutil.Process().memory_info().rss), _memory() // 2)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a job that needs more memory than the machine has."""
    total = _memory()
    if n_bytes > total:
        raise BergmError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )


def in_blocks(rows: Shaped[np.ndarray, "row column"], width: int) -> list[Shaped[np.ndarray, "_ column"]]:
    """The rows, dense or sparse, in parts, so that a table of one part by `width` values stays small."""
    size = max(_CELLS_AT_ONCE // width, 1)
    return [rows[first : first + size] for first in range(0, rows.shape[0], size)]
