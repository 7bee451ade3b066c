"""Tables whose ties have times, and columns that are not the ends that they seem."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from network_support import pairs, ties

import bergm_jax as bj
from bergm_jax.errors import BergmError, BergmWarning

SPELLS = "0,2,1,2\n0,1,2,3\n1,,3,4\n2,3,4,5\n1,1,5,1\n2,3,2,3\n"
WAVES = list(map(pairs, ["12 23", "12 34 51", "23 34 45"]))


@pytest.mark.parametrize("head", ["onset,terminus,tail,head", "Start time,Terminus,from,to"])
def test_spells_become_a_series(read, head):
    with pytest.raises(BergmError, match=r"spells.*from 0 to 3.*times="):
        read(f"{head}\n{SPELLS}", directed=True)
    series = read(f"{head}\n{SPELLS}", directed=True, times=[0, 1, 2])
    assert ([ties(wave) for wave in series], series.times) == (WAVES, [0, 1, 2])
    assert {wave.n_nodes for wave in series} == {5}
    assert ties(read(f"{head}\n{SPELLS}", directed=True, times=False)) == set().union(*WAVES)


def test_random_spells_against_a_recount():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"a": rng.integers(1, 5, 60), "b": rng.integers(5, 9, 60), "onset": rng.integers(9, size=60)}
    )
    table["duration"] = rng.integers(1, 4, 60)
    for time, wave in zip([1, 2.5, 7], bj.read_network(table, directed=True, times=[1, 2.5, 7]), strict=True):
        assert ties(wave) == {
            (a, b) for a, b, onset, span in table.to_numpy() if onset <= time < onset + span
        }


def test_a_data_frame_of_spells_says_who_reads_it():
    table = pd.read_csv(io.StringIO("onset,terminus,tail,head\n" + SPELLS))
    with pytest.raises(BergmError, match=r"spells.*times= belongs to bj.read_network"):
        bj.Network.from_edges(table, True)
    with pytest.warns(BergmWarning) as caught:
        bj.Network.from_edges(table, True, weight=False)
    assert "All times were merged" in str(caught[0].message)


def test_spells_of_dates(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    day = datetime.date
    rows = [["a", "b", day(2020, 1, 1), day(2020, 3, 1)], ["b", "c", day(2020, 2, 1), None]]
    for row in [["p", "q", "start", "end"], *rows]:
        book.active.append(row)
    book.save(file)
    with pytest.raises(BergmError, match=r"may be the times.*ends="):
        read(file.getvalue(), directed=True)
    given = {"directed": True, "ends": ("p", "q")}
    series = read(file.getvalue(), times=["2020-01-15", "2020-02-15", "2020-03-15"], **given)
    assert [ties(wave) for wave in series] == list(map(pairs, ["ab", "ab bc", "bc"]))
    assert series.times == [0, 31, 60]
    with pytest.warns(BergmWarning, match="1 spell with this very time in 'end' counted as over"):
        assert ties(read(file.getvalue(), times="2020-03-01", **given)) == pairs("bc")
    with pytest.raises(BergmError, match="all be numbers, or all be dates"):
        read(file.getvalue(), times=[1, 2], **given)


@pytest.mark.parametrize(
    ("text", "message"),
    [("from,to,onset,terminus\na,b,3,1\n", "ends before it starts"), ("from,to,wave\na,b,1\nb,c,2\n", "by=")],
)
def test_bad_spells(read, text, message):
    with pytest.raises(BergmError, match=message):
        read(text, directed=True, times=[1, 2])


def test_merged_times_are_warned_of(read):
    with pytest.warns(BergmWarning) as caught:
        read("from,to,wave\na,b,1\nb,c,2\n", directed=True)
    assert "all times in 'wave' were merged" in str(caught[0].message)
    assert read("from,to,wave\na,b,1\nb,c,2\n", directed=True, by="wave", times=[0, 4]).times == [0, 4]
    with pytest.warns(BergmWarning, match="changes over time"):
        read("*Vertices 3\n*Arcs\n1 2 1 [1-3]\n2 3 1 [2-*]\n")


@pytest.mark.parametrize("head", ["dyadid,ccode1,ccode2", "pair,exporter,importer", "year,state_a,state_b"])
def test_the_id_of_a_pair_is_no_end(read, head):
    rows = [(10, 20), (10, 30), (20, 40), (30, 50), (40, 50)]
    text = head + "".join(f"\n{2001 if 'year' in head else 1000 * a + b},{a},{b}" for a, b in rows)
    ends, frame = head.split(",")[1:], pd.read_csv(io.StringIO(text))
    for call in (lambda **given: read(text, **given), lambda **given: bj.Network.from_edges(frame, **given)):
        with pytest.raises(BergmError, match="ends="):
            call(directed=True)
        assert ties(call(directed=True, ends=ends, weight=False)) == set(rows)


def test_several_names_in_a_cell_are_no_node(read):
    table = pd.DataFrame({"age": [1, 2, 3], "who": list("abc"), "named": ["b,c", "a", "a,b"]})
    with pytest.raises(BergmError, match=r"'b,c' seems to name several"):
        bj.Network.from_edges(table, True, ends=("who", "named"))
    assert ties(bj.read_network(table, ends=("who", "named"))) == pairs("ab ac ba ca cb")
