"""Every kind of data goes through the one search."""

import pytest
from support import reference_network

import bergm_jax as bj
from bergm_jax.inference.likelihood import search


class Searched(Exception):
    pass


@pytest.mark.parametrize(
    ("kind", "varying", "n_groups"),
    [(None, None, 1), (bj.Networks, None, 1), (bj.NetSeries, None, 1), (bj.Networks, "edges", 2)],
    ids=["network", "set", "series", "varying"],
)
def test_a_default_fit_steers_its_groups_by_the_same_search(kind, varying, n_groups, monkeypatch):
    def steer(name, replicas, estimate):
        raise Searched(len(replicas.groups))

    monkeypatch.setattr(search, "_steer", steer)
    network, _ = reference_network("und20")
    data = kind([network, network.with_ties(network.edges[3:])]) if kind else network
    with pytest.raises(Searched, match=f"^{n_groups}$"):
        bj.bergm(data, "edges + gwesp(0.5, fixed=TRUE)", varying=varying, seed=1)
