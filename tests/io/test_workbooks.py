import io

import openpyxl
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError

TIES = [["from", "to"], ["a", "b"], ["b", "c"]]
PEOPLE = [["id", "age"], ["c", 1.234], ["b", 2], ["a", None]]


def workbook(edit=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(file)
    return file.getvalue()


def test_a_matrix_away_from_the_corner(read):
    rows = [
        ["Friends"],
        [],
        [None, None, 1, 2, 3],
        [None, 1, 0, 1, 0],
        [None, 2, 0, 0, 1.0],
        [None, 3, 0, 0, 0],
    ]
    assert ties(read(workbook(data=rows))) == pairs("12 23")


def test_the_node_table_in_the_same_or_another_workbook(read):
    expected = read("from,to\na,b\nb,c\n", "id,age\nc,1.234\nb,2\na,\n", directed=True)
    assert read(workbook(Edges=TIES, Nodes=PEOPLE), directed=True) == expected
    assert read(workbook(staff=PEOPLE, advice=TIES), nodes_sheet="Staff", directed=True) == expected
    assert read(workbook(advice=TIES), workbook(staff=PEOPLE), directed=True) == expected


def test_several_sheets_are_listed(read):
    sheets = {"advice": TIES, "trust": [["from", "to"], ["x", "y"]]}
    with pytest.raises(BergmError, match=r"2 sheets: 'advice', 'trust'.*network="):
        read(workbook(**sheets), directed=True)
    assert ties(read(workbook(**sheets), network="trust", directed=True)) == pairs("xy")
    hidden = workbook(lambda book: setattr(book["advice"], "sheet_state", "hidden"), **sheets)
    assert ties(read(hidden, directed=True)) == pairs("xy")


def test_a_sheet_of_notes_is_passed_over(read):
    assert ties(read(workbook(**{"Read me": [["Collected in May"]], "data": TIES}), directed=True)) == pairs(
        "ab bc"
    )


def test_ids_keep_the_zeros_that_they_show(read):
    data = workbook(
        lambda book: setattr(book["s"]["A2"], "number_format", "000"), s=[["from", "to"], [7, "008"]]
    )
    assert read(data, directed=True).ids.tolist() == ["007", "008"]


def test_a_formula_without_a_result_is_no_empty_cell(read):
    with pytest.raises(BergmError, match="B1 holds a formula"):
        read(workbook(s=[[0, "=1*1", 0], [1, 0, 0], [0, 0, 0]]))


def test_empty_and_damaged_workbooks(read):
    with pytest.raises(BergmError, match="empty"):
        read(workbook())
    with pytest.raises(BergmError, match="damaged"):
        read(workbook(s=TIES)[:-100])
