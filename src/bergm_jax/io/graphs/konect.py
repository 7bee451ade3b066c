"""KONECT's lists of ties, whose first line says whether they are directed or of two modes."""

import re

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.request import Request
from bergm_jax.io.tables.delimited import text_grid
from bergm_jax.io.tables.edges import edges_draft
from bergm_jax.network import ids
from bergm_jax.network.draft import Draft

# The kind, then perhaps a line with the numbers of ties, of first ends and of second ends.
_HEAD = re.compile(
    r"\s*%\s*(bip|sym|asym)\b[^\r\n]*\s*(?:%\s*(\d{1,18})\s+(\d{1,18})\s+\d{1,18}\b)?", re.IGNORECASE
)


def konect_draft(text: str, request: Request, nodes: pd.DataFrame | None) -> Draft:
    head = _HEAD.match(text)
    if head is None:
        raise BergmError("A KONECT file starts with % sym, % asym or % bip. Add that, or leave out format=.")
    kind = head[1].lower()
    grid = text_grid(text, request)
    if head[2] and int(head[2]) != len(grid):
        request.warnings.append(
            f"The file declares {int(head[2]):,} ties, and lists {len(grid):,}. Is it whole?"
        )
    if kind == "bip" and request.directed and request.bipartite is not False:
        raise BergmError(
            "The first line marks a two-mode network, which is undirected. Leave out directed=True."
        )
    if kind == "bip" and request.bipartite is False:
        request.warnings.append(
            "The file is two-mode, and bipartite=False merges nodes whose numbers are equal."
        )
    bipartite = True if kind == "bip" and request.bipartite is None else request.bipartite
    # A third column holds weights, and a fourth times.
    coding = request.coding
    if coding.weight is None and grid.width > 3 and (coding.picks_ties or coding.codes):
        request = request.coded(weight="column 3")
    of_ties = request.but(bipartite=bipartite, header=bool(request.header), row_names=bool(request.row_names))
    all_ids = ids.numbered(int(head[3])) if head[3] and kind != "bip" and nodes is None else None
    ends = grid.texts[pd.unique(grid.codes[:, :2].ravel())]
    is_counted = all_ids is not None and (ids.locate(pd.Index(ends), all_ids) >= 0).all()
    draft = edges_draft(grid, of_ties, nodes, all_ids if is_counted else None)
    draft.directed = None if kind == "bip" else kind == "asym"
    return draft
