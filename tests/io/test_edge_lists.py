import bz2
import gzip
import lzma

import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning

PLAIN = "source,target\nAnn,Bob\nBob,Cy\nCy,Ann\nDee,Ann\n"
TIES = {("Ann", "Bob"), ("Bob", "Cy"), ("Cy", "Ann"), ("Dee", "Ann")}
BODY = PLAIN.partition("\n")[2]

SAME = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{
        f"between {mark!r}": PLAIN.replace(",", mark) for mark in (";", "\t", "|", " ", " \t  ", " , ", ",\t")
    },
    **{
        f"line end {end!r}": PLAIN.replace("\n", end)
        for end in ("\r\n", "\r", "\n\n", ",\n", " \n", "\r\r\n")
    },
    **{
        head: f"{head}\n{BODY}"
        for head in ("From,To", " SOURCE , TARGET", "ego,alter", "person,friend", "V1,V2")
    },
    **{pack.__name__: pack.compress(PLAIN.encode()) for pack in (gzip, bz2, lzma)},
    "no header": BODY,
    "header of pandas": "0,1\n" + BODY,
    "columns reversed": "to,from\nBob,Ann\nCy,Bob\nAnn,Cy\nAnn,Dee",
    "quotes": '"source","target"\n"Ann" ,"Bob"\n"Bob", "Cy"\n"Cy","Ann"\n"Dee","Ann" \n',
    "title": "Friendship survey, spring\n\n" + PLAIN,
    "title without header": "Friendship survey\n" + BODY,
    "title in words": "Who likes whom here\n" + BODY.replace(",", " "),
    "export details": "Exported:,today\nBy:,me\n\n" + PLAIN,
    "comments": "# Nodes: 4, edges: 4\n% more\n" + BODY,
    "header as comment": "# A graph\n# FromNodeId\tToNodeId\n" + BODY.replace(",", "\t"),
    "tabs and spaces": "Ann\tBob\nBob\tCy\nCy Ann\nDee\tAnn\n",
    "bare rows": PLAIN + ",\n,\n",
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "fence": f"```csv\n{PLAIN}```\n",
    "write.csv": '"","a","b"\n"1","Ann","Bob"\n"2","Bob","Cy"\n"5","Cy","Ann"\n"7","Dee","Ann"\n',
    "write.table": '"from" "to"\n"1" "Ann" "Bob"\n"2" "Bob" "Cy"\n"3" "Cy" "Ann"\n"4" "Dee" "Ann"\n',
    "row numbers alone": "1,Ann,Bob\n2,Bob,Cy\n3,Cy,Ann\n4,Dee,Ann\n",
    "networkx": BODY.replace(",", " ").replace("\n", " {}\n"),
    "weights of 1": "source,target,weight\n" + BODY.replace("\n", ",1.0\n"),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", SAME)
def test_ordinary_variation_changes_nothing(read, name):
    network = read(SAME[name], directed=True)
    assert network.ids.tolist() == ["Ann", "Bob", "Cy", "Dee"]
    assert ties(network) == TIES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from,to\n007,'NA\nNan,008\n", ["007", "008", "NA", "Nan"]),
        ("from,to\n10,9.0\n9,2.0\n", [2, 9, 10]),
        ("from,to\n1.1,1.10\n", ["1.1", "1.10"]),
        ("1 2\n2 3\n", [1, 2, 3]),
        ("from,to\n1e+05,2\n2.000000e+00,100000\n", [2, 100000]),
        ("node1,node2\nnode3,node4\n", ["node1", "node2", "node3", "node4"]),
        ("a,b\nc,d\ni,j\n", list("abcdij")),
        ("#a,#b\n#b,#c\n", ["#a", "#b", "#c"]),
        ("from;to\nLee, Ann;Ray, Bob\n", ["Lee, Ann", "Ray, Bob"]),
        ("from,to\nZoe\u0308,Ann\xa0Lee\nAnn Lee,Zo\xeb\n", ["Ann Lee", "Zo\xeb"]),
        (
            "from,to\n12345678901234567891,12345678901234567892\n",
            ["12345678901234567891", "12345678901234567892"],
        ),
    ],
)
def test_ids(read, text, expected):
    assert read(text, directed=True).ids.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message", "arguments", "expected"),
    [
        ("Ann,Bob\nCy,Dee\n", "header=True or header=False", {"header": True}, {("Cy", "Dee")}),
        ("1,2,1\n2,3,1\n3,1,1\n", "format='edges'", {"format": "edges"}, pairs("12 23 31")),
        ("1,2,3\n2,3,4\n3,4,2\n4,2,4\n", "row_names=True", {"row_names": True}, pairs("23 34 42 24")),
        ("from,to\nx,a,b\ny,b,c\n", "more cells.*row_names=", {"row_names": True}, pairs("ab bc")),
        ("x;y,z\nz;y,x\n", "delimiter=", {"delimiter": ";", "header": False}, {("x", "y,z"), ("z", "y,x")}),
        ("1 2 0,5\n2 4 1,5\n", "delimiter=", {"delimiter": "space", "threshold": 1}, pairs("24")),
        ("wave,p,q\n1,a,b\n1,b,c\n", "ends=", {"ends": ("P", 3), "weight": False}, pairs("ab bc")),
        ("from,to,w\na,b,0\nb,c,1\n", "threshold=", {"threshold": 1}, pairs("bc")),
        ('from,to,w\na,b,"1,500"\nb,c,2\n', "decimal=", {"decimal": ",", "threshold": 2}, pairs("bc")),
        ("from;to;w\na;b;1.500\nb;c;2\n", "decimal=", {"decimal": ",", "threshold": 3}, pairs("ab")),
        ("from,to\na,b\nfrom,to\n", "Row 3.*header=True", {"header": True}, {("a", "b"), ("from", "to")}),
        ("from,to\nИван,Пётр\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, {("Иван", "Пётр")}),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(read, text, message, arguments, expected):
    with pytest.raises(BergmError, match=message):
        read(text, directed=True)
    assert ties(read(text, directed=True, **arguments)) == expected


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("from,to\na,a\nb,b\na,b\n", "2 self-loops", "ab"),
        ("from,to\na,b\na,b\na,b\n", "2 repeated ties", "ab"),
        ("from,to,weight\na,b,3\n", "weights in 'weight'", "ab"),
        ("a,b,3\nb,c,2\n", "weights in 'column 3'", "ab bc"),
        ("a b {'weight': 3, 'x': 1}\nb c {}\n", "'column 3' was set aside", "ab bc"),
        ("from,to,kind\na,b,kin\n", "'kind' was set aside", "ab"),
        ("from,to\na,é\n".encode("cp1252"), "cp1252, which spells 'é'", "aé"),
        ("a,b\nfrom,to\nc,d\n", "rows above it hold no ties", "cd"),
    ],
)
def test_losses_are_warned_of(read, text, message, expected):
    with pytest.warns(BergmWarning, match=message):
        assert ties(read(text, directed=True)) == pairs(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("from,to\n1,2\n2,3\n3,x7\n", "'x7' also became"), ("from,to\nAnn,Bob\nann,Cy\n", "look alike")],
)
def test_suspect_ids_are_warned_of(read, text, message):
    with pytest.warns(BergmWarning, match=message):
        assert read(text, directed=True).n_nodes == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("from,to\n", "no nodes"),
        ("from,to,w\na,b,1\n\nTotal,,1\n", "Row 4 .*Total.* lacks one end"),
        ('from,to\n"a,b\nb,c\n', "quotation mark"),
        ("from,to\nLee, Ann,Bob\nBob,Cy\n", "Row 2.*more cells"),
        ("% bip unweighted\n1 1\n1 2\n", "two-mode"),
        ("p,q,x,y,z\n5,6,0,0,1\n6,7,0,0,0\n7,8,1,0,0\n", "format='edges'"),
        ("a\nb\n", "one cell each"),
        ("from,to\nZoë,".encode() + "Zoë\n".encode("cp1252"), "Line 2 is not UTF-8"),
        ("%%MatrixMarket matrix coordinate\n3 3 1\n1 2 1\n", "Matrix Market banner"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("<html><body>Not found</body></html>", "HTML"),
        (bytes(range(9)) * 20, "neither text"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text, directed=True)


def test_an_undirected_tie_may_be_listed_both_ways(read):
    assert ties(read("from,to\na,b\nb,a\nb,c\nc,b\n", directed=False)) == pairs("ab bc")


def test_gephi_states_the_direction(read):
    assert not read("Source,Target,Type\na,b,Undirected\n").directed
    assert read("Source,Target,Type\na,b,Directed\n").directed


def test_decimal_commas_and_missing_codes(read):
    text = "from;to;value\na;b;0,5\nb;c;1,25\nc;d;9\nd;a;refused\n"
    network = read(text, directed=True, threshold=1, missing=[9, "refused"])
    assert (ties(network), ties(network, "missing")) == (pairs("bc"), pairs("cd da"))


def test_a_word_among_weights_does_not_move_the_threshold_to_another_column(read):
    with pytest.raises(BergmError, match=r"'weight' has 'lots'.*tie 2"):
        read("from,to,weight,year\na,b,1,2001\nb,c,lots,2002\n", directed=True, threshold=2)


def test_two_modes_from_the_columns(read):
    network = read("person,event\nb,x\na,y\n", bipartite=True)
    assert dict(zip(network.ids, network.modes, strict=True)) == {"a": 1, "b": 1, "x": 2, "y": 2}


@pytest.mark.parametrize(
    "arguments",
    [
        {"format": "csv"},
        {"header": 0},
        {"decimal": ";"},
        {"delimiter": "::"},
        {"encoding": "klingon"},
        {"ends": "source"},
        {"ends": ("source", "tarket")},
        {"id_column": "id"},
        {"nodes_sheet": 1},
        {"network": "friends"},
        {"threshold": "high"},
        {"weight": "w"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(read, arguments):
    with pytest.raises(BergmError, match=f"{next(iter(arguments))}="):
        read(PLAIN, directed=True, **arguments)


@pytest.mark.parametrize(
    "text", ["target,weight\n2,1\n3,2\n1,2\n", "Weight,a,b\n2,1,3\n3,2,1\n2,3,2\n2,3,1\n"]
)
def test_weights_are_not_taken_for_ends(read, text):
    with pytest.raises(BergmError, match=r"eight' seems to hold values.*ends="):
        read(text, directed=True)
    assert read(text, directed=True, ends=(1, 2), quiet=True).n_edges == 3
