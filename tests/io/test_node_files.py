import numpy as np
import pandas as pd
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning

EDGES = "from,to\na,b\n"


@pytest.mark.quick
@pytest.mark.parametrize(
    "text",
    [
        "id,age\nb,30\na,40\nc,50\n",
        "age,ID \n30,b\n40,a\n50,c\n",
        "age;Name\n30,0;b\n40;a\n50;c\n",
        "label\tage\nb\t30\na\t40\nc\t50\n",
        "who age\nb 30\na 40\nc 50\n",
        ",age\nb,30\na,40\nc,50\n",
        '"","age","name"\n"1",30,"b"\n"2",40,"a"\n"3",50,"c"\n',
        '"age"\n"b" 30\n"a" 40\n"c" 50\n',
        "The staff\n\nid,age\nb,30\na,40\n,\nc,50\n",
        "Exported,today\n\nid,age\nb,30\na,40\nc,50\n",
    ],
)
def test_layouts_of_one_table_whose_last_node_has_no_ties(read, text):
    network = read(EDGES, text, directed=True)
    assert network.ids.tolist() == ["b", "a", "c"]
    assert network.nodes.to_dict("list") == {"age": [30, 40, 50]}
    assert ties(network) == pairs("ab")


def test_an_unknown_node_is_named(read):
    with pytest.raises(BergmError, match="lacks: 'b'"):
        read(EDGES, "id,age\na,1\nc,2\n", directed=True)


def test_levels_from_text_sort_as_numbers(read):
    network = read(EDGES, 'id,grade\na,"10"\nb,7\nc, 9\nd,8.0\n', directed=True)
    assert sorted(network.nodes["grade"]) == [7, 8, 9, 10]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "2", ""], [1.5, 2, None]),
        (["1.234,5", "1 234", "-3e2"], [1234.5, 1234, -300]),
        (["1,234.5", "n/a", "#DIV/0!"], [1234.5, None, None]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["007", "010", "7"], ["007", "010", "7"]),
        (["None", "some", "NA"], ["None", "some", None]),
        (["'NA", "'t Hart", "'=1"], ["NA", "'t Hart", "=1"]),
        (["F", "F", "T"], ["F", "F", "T"]),
    ],
)
def test_values(read, cells, expected):
    text = "id;x\n" + "".join(f"{node};{cell}\n" for node, cell in zip("abc", cells, strict=True))
    found = read(EDGES, text, directed=True).nodes["x"]
    assert [None if pd.isna(value) else value for value in found] == expected


def test_the_column_of_ids_can_be_named(read):
    text = "id,who\n1,b\n2,a\n"
    with pytest.raises(BergmError, match="id_column='who'"):
        read(EDGES, text, directed=True)
    frame = pd.DataFrame({"id": [1, 2], "who": ["b", "a"]})
    for nodes in (text, frame):
        assert read(EDGES, nodes, directed=True, id_column="Who").nodes["id"].to_dict() == {"b": 1, "a": 2}


def test_a_list_of_names_with_spaces(read):
    network = read("from,to\nAnn Lee,Bob Ray\n", "name\nBob Ray\nAnn Lee\nCy Fox\n", directed=True)
    assert network.ids.tolist() == ["Bob Ray", "Ann Lee", "Cy Fox"]


@pytest.mark.parametrize("text", ["3\n1\n2\n", "3,x\n1,y\n2,y\n"])
def test_no_header(read, text):
    assert read("1,2\n", text, directed=True).ids.tolist() == [3, 1, 2]


def test_attributes_without_ids_go_by_position(read):
    network = read("0 1 0\n0 0 1\n0 0 0\n", "sex,age\nF,3\nM,4\nF,5\n")
    assert network.nodes.to_dict("list") == {"sex": ["F", "M", "F"], "age": [3, 4, 5]}


def test_an_attribute_may_be_empty_on_one_mode(read):
    network = read("from,to\nx,a\n", "id,kind,age\nx,venue,\na,person,30\n", bipartite="kind")
    assert network.modes.tolist() == [2, 1]
    np.testing.assert_array_equal(network.nodes["age"], [np.nan, 30])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age\na,1\nb,2\nc,3\nd,about 4\n", "row 5 has 'about 4'"),
        ("id,age\na,1\nb,2\nTotal,3\n", "'Total'"),
        ("id,town\na,CORK\nb,Graz\nc,Cork\nd,Graz\ne,Oslo\n", "'CORK', 'Cork' look alike"),
        ("id,sex\na,Male\nb,male\nc,Male\nd,Male\n", "'Male', 'male' look alike"),
        ("c\na\nb\n", "taken as the header"),
        ('id,answers\na,"1,2"\nb,3\n', "decimal comma"),
    ],
)
def test_doubts(read, text, message):
    with pytest.warns(BergmWarning, match=message):
        read(EDGES, text, directed=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age\n", "no rows"),
        ("id,age\na,1\nb,2\na,3\n", "repeated in 'id': 'a'"),
        ("id,age\n,years\na,1\nb,2\n", "Row 2.*no id"),
        ("id,age,age\na,1,2\nb,2,3\n", "called 'age'"),
        ("id,age\na,1,5\nb,2\n", "Row 2.*more cells"),
        ("id;age\na;1,5\nb;2.5\n", "mixes decimal marks"),
        ("*Vertices 2\n", "no table"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(EDGES, text, directed=True)
