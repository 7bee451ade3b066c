"""Sets can do what one network can, and lose nothing on the way."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import expit
from sets_support import reference_set, table

import bergm_jax as bj
from bergm_jax.network import export

WEIGHTS = np.array([[0, 3, 1, 0], [1, 0, 2, 0], [2, 1, 0, 2], [0, 0, 1, 0]])
SIGNED = np.array([[0, -1, 2], [-1, 0, 1], [2, 1, 0]])


def frame(ids, *ties):
    matrix = pd.DataFrame(0.0, list(ids), list(ids))
    for source, target in ties:
        matrix.loc[source, target] = 1
    return matrix


def waves(**arguments):
    """d joins in the second wave, and a leaves in the third."""
    frames = {"x": frame("abc", "ab"), "y": frame("dcba", "ab", "db"), "z": frame("bcd", "bc", "db", "cd")}
    return bj.NetSeries(frames, **arguments)


def ages(data):
    return [each.nodes.age.to_dict() for each in data]


def test_attributes_go_by_id_and_by_name():
    by_id = {"a": 1, "b": 2, "c": 3, "d": 4}
    same = [{node: by_id[node] for node in nodes} for nodes in ("abc", "abcd", "bcd")]
    assert (
        ages(waves().with_attributes(age=by_id))
        == ages(waves().with_attributes(pd.Series(by_id, name="age")))
        == same
    )
    own = [{node: age + 10 * k for node, age in each.items()} for k, each in enumerate(same)]
    rows = [(name, *item) for name, each in zip("xyz", own, strict=True) for item in each.items()][::-1]
    long = pd.DataFrame(rows, columns=["wave", "id", "age"])
    for given in (long, long.rename(columns={"wave": "when"}), long.set_index(["wave", "id"])):
        assert ages(waves().with_attributes(given)) == own
    assert ages(waves().with_attributes(age=dict(zip("zyx", own[::-1], strict=True)))) == own
    assert ages(waves().with_attributes(age=[[1, 2, 3], [14, 13, 12, 11], [22, 23, 24]])) == own
    assert ages(waves().with_attributes(age={"z": 9, "x": 7, "y": 8}))[2] == dict.fromkeys("bcd", 9)


def test_a_subgraph_keeps_the_nodes_that_each_network_has():
    part = waves(times=[0, 2, 3]).subgraph(["a", "b", "d"])
    assert ["".join(each.ids) for each in part] == ["ab", "dba", "bd"]
    assert ([each.n_edges for each in part], part.times) == ([1, 2, 1], [0, 2, 3])
    assert waves(times=[0, 2, 3]).subgraph([each.ids != "c" for each in waves()]) == part
    np.testing.assert_array_equal(
        bj.NetLayers(WEIGHTS).subgraph([True, True, True, False]).to_numpy(), WEIGHTS[:3, :3]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: waves()[::2].with_attributes(age=[1, 2, 3]), "waves differ in their nodes"),
        (lambda: waves().with_attributes(age={"a": 1, "b": 2, "c": 3}), "In wave 'y': The nodes 'd'"),
        (lambda: waves().with_attributes(age={"x": [1, 2, 3]}), "the waves are 'x', 'y', 'z'"),
        (lambda: waves().subgraph(["b", "q"]), "No wave has the nodes 'q'"),
        (lambda: bj.NetLayers(WEIGHTS).subgraph([[0, 1], [0, 1], [0, 2]]), "same nodes"),
        (lambda: bj.statistics(waves()[0], "edges", by_network=True), "this is one"),
        (lambda: bj.plot_network(list(waves())), "bj.NetSeries"),
        (
            lambda: bj.NetSeries([pd.DataFrame(np.eye(2), [*"ab"], [*"xy"])] * 2),
            r"bipartite= belongs to bj.Network\(",
        ),
        (
            lambda: bj.Networks([WEIGHTS]),
            r"missing=, .* belong to bj.Network\(.*thresholds= belongs to bj.NetLayers",
        ),
        (lambda: bj.NetLayers(bj.Network(WEIGHTS, threshold=1)), "two directions differed"),
        (lambda: bj.NetLayers(WEIGHTS, directed=False), "one way only"),
        (
            lambda: bj.NetLayers(nx.MultiGraph([(0, 1, {"weight": 2}), (0, 1, {"weight": 3})])),
            "several weights",
        ),
    ],
)
def test_bad_input_says_what_to_do(call, message):
    with pytest.raises(bj.BergmError, match=message):
        call()


def read_back(data, folder, **arguments):
    data.write(folder / "ties.csv")
    return bj.read_network(folder / "ties.csv", folder / "ties.nodes.csv", data.directed, **arguments)


def test_sets_read_back_as_they_were_written(tmp_path):
    rooms = reference_set("rooms")[[3, 0, 1]]
    assert read_back(rooms, tmp_path, by="network") == rooms
    odd = frame(["NA", "007", "=x"], ("NA", "007"))
    odd.loc["=x", "NA"] = np.nan
    mixed = bj.Networks(
        {"w2": bj.Network(odd).with_attributes(age=[1, np.nan, 3]), "w1": frame("ab")}, directed=True
    )
    assert read_back(mixed, tmp_path, by="network") == mixed
    two_mode = bj.Networks([np.eye(2, 3), np.eye(3, 2)])
    assert read_back(two_mode, tmp_path, by="network", bipartite="mode") == two_mode
    for series in (
        waves(times=[0, 2, 2.5], na_impute=["previous", 0], attributes={"rain": [True, False, True]}),
        bj.NetSeries([waves()[0], None, waves()[1]], na_impute=0),
    ):
        assert bj.NetSeries(read_back(series, tmp_path, by="wave")) == series


def test_layers_read_back_with_their_weights(tmp_path):
    weights = np.where(WEIGHTS == 3, np.nan, 1.5 * WEIGHTS)
    layers = bj.NetLayers(weights, [1, 2], True).with_attributes(age=[4, 3, 2, 1])
    assert read_back(layers, tmp_path, thresholds=[1, 2]) == layers
    layers.write(tmp_path / "w.graphml")
    np.testing.assert_array_equal(
        bj.read_network(tmp_path / "w.graphml", thresholds=[1.5, 3]).to_numpy(), weights
    )


def test_a_failed_write_changes_no_file(tmp_path, monkeypatch):
    waves().write(tmp_path / "ties.csv")
    before, write_rows = {file: file.read_bytes() for file in tmp_path.iterdir()}, export._write_rows

    def fills_the_disk(file, header, rows):
        write_rows(file, header, rows)
        if "id" in header:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "_write_rows", fills_the_disk)
    with pytest.raises(bj.BergmError, match="No space"):
        waves()[1:].write(tmp_path / "ties.csv")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_weights_that_differ_by_direction_make_directed_layers(tmp_path):
    pd.DataFrame(WEIGHTS).to_csv(tmp_path / "w.csv")
    assert bj.read_network(tmp_path / "w.csv", thresholds=[1, 2, 3]) == bj.NetLayers(WEIGHTS, directed=True)
    for source in (WEIGHTS, scipy.sparse.csr_array(WEIGHTS), pd.DataFrame(WEIGHTS), nx.DiGraph(WEIGHTS)):
        np.testing.assert_array_equal(bj.NetLayers(source).to_numpy(), WEIGHTS)
    with pytest.warns(bj.BergmWarning, match="differ for 1 pair.*greater was used"):
        bj.NetLayers([[0, 3], [1, 0]], [1, 3], directed=False)


def test_negative_weights_get_a_warning_from_every_source(tmp_path):
    pd.DataFrame(SIGNED).to_csv(tmp_path / "w.csv")
    (tmp_path / "list.csv").write_text("from,to,weight\n0,1,-1\n0,2,2\n1,2,1\n")
    for make in (
        lambda: bj.NetLayers(scipy.sparse.csr_array(SIGNED)),
        lambda: bj.NetLayers(nx.Graph(SIGNED), [1, 2]),
        lambda: bj.read_network(tmp_path / "w.csv", thresholds=[1, 2]),
        lambda: bj.read_network(tmp_path / "list.csv", directed=False, thresholds=[1, 2]),
    ):
        with pytest.warns(bj.BergmWarning, match=r"negative for 1 pair, first \(0, 1\)"):
            np.testing.assert_array_equal(make().to_numpy(), SIGNED.clip(0))
    assert bj.NetLayers(SIGNED, missing=-1)[0].n_missing == 1


def test_statistics_by_network_are_those_of_each():
    found = bj.statistics(waves(), "edges + Form(~edges) + Persist(~edges)", by_network=True)
    assert (found.index.name, found.T.to_dict("list")) == ("wave", {"y": [2, 2, 1], "z": [3, 3, 1]})
    counts = bj.statistics(reference_set("rooms"), "edges", by_network=True)["edges"]
    assert counts.to_dict() == table("rooms", "edges").groupby("network").size().to_dict()


def test_a_computed_attribute_says_whose_mean_it_takes():
    data = bj.Networks([nx.path_graph(3), nx.path_graph(2)]).with_attributes(age=[[1, 5, 3], [10, 30]])
    for expression in ("age - mean(age)", "scale(age)", "rank(age)"):
        with pytest.warns(bj.BergmWarning, match="computed within each network"):
            bj.statistics(data, f"nodecov(~{expression})")
    found = bj.statistics(data, "N(~nodecov(~age - mean(age))) + nodecov(~log(age))")
    np.testing.assert_allclose(found, [2, np.log(1 * 5 * 5 * 3 * 10 * 30)], rtol=1e-6)


def test_a_covariate_from_the_wave_before_and_a_newcomer():
    series, earlier = waves(), [frame("abc", "ab") * 7, frame("dcba", "db") * 5]
    assert bj.statistics(series, "edgecov(x)", covariates={"x": list(series)[:-1]}).item() == 1 + 1
    for lagged in (earlier, [each.to_numpy() for each in earlier]):
        with pytest.raises(bj.BergmError, match=r"In wave 'y'.*'d', who join.*reindex"):
            bj.statistics(series, "edgecov(x)", covariates={"x": lagged})
    earlier[0] = earlier[0].reindex(index=series[1].ids, columns=series[1].ids, fill_value=0)
    assert bj.statistics(series, "edgecov(x)", covariates={"x": earlier}).item() == 7 + 5


def test_panels_share_places_and_colours():
    series = waves().with_attributes(team={"a": "blue", "b": "red", "c": "red", "d": "white"})
    figure, seen = bj.plot_network(series, "team"), {}
    assert [ax.get_title() for ax in figure.axes] == ["x", "y", "z"]
    for ax, wave in zip(figure.axes, series, strict=True):
        dots = ax.collections[-1]
        for node, *look in zip(
            wave.ids, dots.get_offsets().tolist(), dots.get_facecolors().tolist(), strict=True
        ):
            assert seen.setdefault(node, look) == look
        assert len(ax.patches) == wave.n_edges
    assert seen["b"][1] == seen["c"][1] != seen["a"][1]


def test_a_held_out_wave_is_compared_with_the_forecast(fit_of):
    fit = fit_of(waves()[:2], "Form(~edges) + Persist(~edges)", [-1.0, 2.0])
    held_out = frame("bcde", "bc", "db", "cd")
    held_out.loc["e", ["b", "c"]] = np.nan
    gof = bj.bgof(fit, 300, 100, against=held_out, keys=["change", "model"], seed=1)
    assert gof.observed["change"].tolist() == [2, 1, 0]
    # Of the 12 pairs, one was tied and two are missing.
    chances, counts = expit([-1.0, 2.0, -2.0]), np.array([9, 1, 1])
    errors = np.sqrt(counts * chances * (1 - chances) / 300)
    assert (np.abs(gof.simulated["change"].mean(axis=0) - counts * chances) < 4 * errors).all()
    assert gof.by_network().index.tolist() == ["y+1"]
    with pytest.raises(bj.BergmError, match="the one wave that follows"):
        bj.bgof(fit, against=waves()[1:])


def test_a_held_out_wave_has_its_own_time(fit_of):
    series = bj.NetSeries([frame("abc", "ab")] * 3 + [frame("abc", "bc")], [0, 1, 3, 100])
    fit = fit_of(series[:3], "Cross(~edges, ~.TimeDelta)", [-30.0, 0.6])
    assert bj.bgof(fit, 5, 100, against=series, seed=1).by_network().expected_ties.item() == 6
    assert bj.bgof(fit, 5, 100, against=series[3].to_numpy(), seed=1).by_network().expected_ties.item() == 0
