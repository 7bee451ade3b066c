"""What every format offers a reader."""

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.choose import Members
from bergm_jax.io.request import Choice, Request
from bergm_jax.io.tables.grid import Grid
from bergm_jax.io.tables.nodes import NodeTable, grid_node_table
from bergm_jax.io.tables.shapes import table_draft
from bergm_jax.network.draft import Draft


def refuse_sheet(sheet: Choice) -> None:
    if sheet is not None:
        raise BergmError("nodes_sheet= applies to xlsx workbooks and R files only. Leave it out.")


class Source:
    """A file or a DataFrame that may hold a network, a node table or both."""

    title = ""  # with which its errors start
    _taken: str | None = None  # the sheet or object that holds the nodes

    def table(self, request: Request, of_nodes: bool) -> Grid:
        """Of a source that is one table."""
        raise BergmError(
            "This file is no table. Give it as delimited text, or as an xlsx, R, Stata or SPSS file."
        )

    def grid(self, sheet: Choice, request: Request, of_nodes: bool = True) -> Grid:
        refuse_sheet(sheet)
        return self.table(request, of_nodes)

    def own_nodes(self, request: Request) -> NodeTable | None:
        """The node table that lies beside the network, if there is one."""
        return None if request.nodes_sheet is None else self.nodes(request)

    def nodes(self, request: Request) -> NodeTable:
        return grid_node_table(self.grid(request.nodes_sheet, request), request)

    def members(self, choice: Choice) -> Members | None:
        """The list of networks that `choice` names, or without one, that is all the file holds."""
        return None

    def draft(self, request: Request, nodes: pd.DataFrame | None) -> Draft:
        return table_draft(self.table(request, False), request, nodes)
