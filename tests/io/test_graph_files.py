"""GraphML, GEXF and GML."""

import igraph
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning

NODES = '<node id="a"/><node id="b"/><node id="c"/>'
AB, BC = '<edge source="a" target="b"/>', '<edge source="b" target="c"/>'


def graphml(body, keys="", default=' edgedefault="directed"'):
    return f"<graphml>{keys}<graph{default}>{body}</graph></graphml>"


def gexf(edges, nodes=NODES, attributes=""):
    graph = (
        f'<graph defaultedgetype="directed">{attributes}<nodes>{nodes}</nodes><edges>{edges}</edges></graph>'
    )
    return f'<gexf xmlns="http://gexf.net/1.3" version="1.3">{graph}</gexf>'


def gml(edges, directed=1):
    nodes = " ".join(f'node [ id {place} label "{name}" ]' for place, name in enumerate("abc"))
    return f'Creator "x [" # a comment\ngraph\n[ directed {directed} {nodes} {edges} ]\n'


@pytest.mark.quick
def test_defaults_apply(read):
    key = '<key id="k" for="node" attr.name="age" attr.type="int"><default>5</default></key>'
    assert read(graphml('<node id="a"><data key="k">7</data></node><node id="b"/>', key)).nodes[
        "age"
    ].tolist() == [7, 5]
    age = '<attribute id="0" title="age" type="integer"><default>5</default></attribute>'
    declared = f'<attributes class="node">{age}</attributes>'
    nodes = '<node id="a"><attvalues><attvalue for="0" value="7"/></attvalues></node><node id="b"/>'
    assert read(gexf("", nodes, declared)).nodes["age"].tolist() == [7, 5]


@pytest.mark.parametrize(
    "text",
    [
        graphml(NODES + AB).replace(
            "</graphml>", f'<graph edgedefault="directed">{NODES}{BC}</graph></graphml>'
        ),
        gml("edge [ source 0 target 1 ]") + gml("edge [ source 1 target 2 ]"),
    ],
)
def test_several_graphs(read, text):
    with pytest.raises(BergmError, match=r"2 networks.*network="):
        read(text)
    assert ties(read(text, network=2)) == pairs("bc")


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (graphml(NODES + AB + BC.replace("/>", ' directed="false"/>')), "both ways", "ab bc cb"),
        (gexf(AB + BC.replace("/>", ' type="mutual"/>')), "both ways", "ab bc cb"),
        (graphml(NODES + AB.replace("/>", ' id="e"/>') * 2), "1 repeated tie", "ab"),
        (gml("edge [ source 0 target 1 ] " * 2), "1 repeated tie", "ab"),
        (gml("edge [ source 0 target 1 value 3 ]"), "weights in 'value'", "ab"),
        (gexf(AB.replace("/>", ' weight="2"/>')), "weights", "ab"),
        (gexf(AB.replace("/>", ' start="2001"/>')), "over time", "ab"),
        (
            graphml(NODES + AB.replace("/>", '><data key="weight">2</data></edge>')),
            "'weight' was set aside",
            "ab",
        ),
        (graphml(f'<node id="g"><graph>{NODES}</graph></node>{AB}'), "nested", "ab"),
    ],
)
def test_losses_are_warned_of(read, text, message, expected):
    with pytest.warns(BergmWarning, match=message):
        assert ties(read(text)) == pairs(expected)


def test_gml_numbers_with_an_exponent_and_no_point(read):
    text = gml("edge [ source 0 target 1 weight 1e-05 ] edge [ source 1 target 2 weight 2 ]")
    assert ties(read(text, threshold=0.5)) == pairs("bc")


def test_a_declared_encoding(read):
    text = '<?xml version="1.0" encoding="Shift_JIS"?>' + graphml('<node id="山田"/>')
    assert read(text.encode("shift_jis")).ids.tolist() == ["山田"]


@pytest.mark.parametrize("writer", ["write_graphml", "write_gml"])
def test_igraph_keeps_names_in_an_attribute(read, tmp_path, writer):
    graph = igraph.Graph([(2, 0)], directed=True, vertex_attrs={"name": list("abc"), "age": [1, 2.5, None]})
    getattr(graph, writer)(str(tmp_path / "file"))
    network = read((tmp_path / "file").read_bytes())
    assert ties(network) == pairs("ca")
    assert network.nodes["age"].dropna().to_dict() == {"a": 1, "b": 2.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (graphml(NODES + AB, default=""), "directed=True"),
        (graphml('<node id="a"/>' + AB), "does not declare: 'b'"),
        (gexf(AB, '<node id="a"/>'), "does not declare: 'b'"),
        (graphml(NODES * 2), "repeated"),
        (graphml("<node/>"), "no id"),
        (graphml(NODES + "<hyperedge/>"), "hyperedges"),
        (graphml(NODES + AB)[:-5], "cut short"),
        (gexf(AB.replace("/>", ' weight="heavy"/>')), "'heavy'"),
        (gml("edge [ source 0 target 7 ]"), "undefined target 7"),
        (gml("")[:-3], "cut short"),
        (gml("x [ " * 3000 + "] " * 3000), "damaged"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text)
