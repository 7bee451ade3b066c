"""Those who gave no answer, as surveys, SPSS, Stata and Qualtrics record them."""

import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from network_support import pairs, ties

import bergm_jax as bj
from bergm_jax.errors import BergmError, BergmWarning

ROSTER = "a,0,1,1,0,0\nb,1,0,1,0,0\nd,1,0,0,0,1\ne,0,0,1,1,0\n"
TIES, OF_C = pairs("ab ac ba bc da de ec ed"), pairs("ca cb cd ce")


def state(network):
    return ties(network), ties(network, "missing")


@pytest.mark.parametrize("head", [",a,b,c,d,e", "who,Likes [a],Likes [b],Likes [c],Likes [d],Likes [e]"])
def test_a_roster_without_a_row(read, head):
    with pytest.warns(BergmWarning, match="no row, so their ties are missing: 'c'"):
        assert state(read(f"{head}\n{ROSTER}")) == (TIES, OF_C)
    assert state(read(f"{head}\n{ROSTER}", missing="no response")) == (TIES, OF_C)
    assert state(read(f"{head}\n{ROSTER}", nobody="no response")) == (TIES, set())


def test_a_data_frame_without_a_row_or_a_column():
    frame = pd.read_csv(io.StringIO(",a,b,c,d,e\n" + ROSTER), index_col=0)
    with pytest.warns(BergmWarning, match="no row"):
        assert state(bj.Network(frame)) == state(bj.read_network(frame)) == (TIES, OF_C)
    with pytest.warns(BergmWarning, match="No column is that of 'c'"):
        assert ties(bj.Network(frame.T), "missing") == pairs("ac bc dc ec")


def test_the_last_column_may_be_a_node_or_an_attribute(read):
    text = "name,Ann,Bob,Cy,Dee\nAnn,0,1,0,1\nBob,0,0,1,0\nCy,0,1,0,1\n"
    with pytest.raises(BergmError, match=r"'Dee'.*missing='no response'.*nodes="):
        read(text)
    assert read(text, missing="no response").n_missing == 3
    assert read(text, "id\nAnn\nBob\nCy\n").nodes["Dee"].tolist() == [1, 0, 1]
    assert read(text.replace("Dee", "smokes")).n_nodes == read(text.replace("Dee", "Female")).n_nodes == 3


def test_a_blank_row(read):
    text = "name,age,friend1,friend2\na,12,b,c\nb,13,a,\nc,,,\nd,12,,\n"
    with pytest.warns(BergmWarning, match="a blank row, so their ties are missing: 'c'"):
        assert state(read(text)) == (pairs("ab ac ba"), pairs("ca cb cd"))
    assert read(text, nobody="no response").n_missing == 0
    with pytest.warns(BergmWarning):
        frame = pd.read_csv(io.StringIO(text))[["name", "friend1", "friend2", "age"]]
        assert state(bj.Network.from_edges(frame, True)) == (pairs("ab ac ba"), pairs("ca cb cd"))


def test_a_list_of_only_those_who_have_ties(read):
    text = "id,friend1,friend2\na,b,c\nb,a,\nd,a,b\n"
    with pytest.warns(BergmWarning, match="no row, so they named nobody.*missing='no response'"):
        assert read(text).n_missing == 0
    assert ties(read(text, missing="no response"), "missing") == pairs("ca cb cd")


def test_ticks_in_a_data_frame_and_gaps_in_ratings():
    ticks = pd.DataFrame(np.where(np.eye(4, k=1), 1, np.nan), list("abcd"), list("abcd"))
    with pytest.warns(BergmWarning, match="empty means no tie"):
        assert state(bj.Network(ticks)) == (pairs("ab bc cd"), set())
    ratings = pd.DataFrame([[np.nan, 4, 1], [2, np.nan, 5], [np.nan] * 3], list("abc"), list("abc"))
    assert state(bj.Network(ratings, threshold=4)) == (pairs("ab bc"), pairs("ca cb"))


@pytest.mark.parametrize("program", ["spss", "stata"])
@pytest.mark.parametrize("label", [None, "Refused", "Off sick"])
def test_codes_that_are_declared_missing(tmp_path, program, label):
    def saved(columns, name):
        code = 99 if program == "spss" else "a"
        frame = pd.DataFrame({k: [code if each == 99 else each for each in v] for k, v in columns.items()})
        coded = [k for k, v in columns.items() if 99 in v]
        labels = {k: {code: label} for k in coded} if label else None
        write = pyreadstat.write_sav if program == "spss" else pyreadstat.write_dta
        declared = {
            "missing_ranges" if program == "spss" else "missing_user_values": {k: [code] for k in coded}
        }
        write(frame, str(tmp_path / name), variable_value_labels=labels, **declared)
        return tmp_path / name

    named = saved({"id": [1, 2, 3, 4], "friend1": [2, 1, 99, 1], "friend2": [3, 99, 99, 2]}, "named")
    ages = saved({"id": [1, 2, 3, 4], "age": [30, 99, 50, 40]}, "ages")
    with pytest.warns(BergmWarning, match="1 node answered only"):
        network = bj.read_network(named, ages)
    assert state(network) == (pairs("12 13 21 41 42"), pairs("31 32 34"))
    np.testing.assert_array_equal(network.nodes["age"], [30, np.nan, 50, 40])
    assert bj.read_network(named, nobody=99 if program == "spss" else "a").n_missing == 0
    rated = saved({"ego": [1, 2, 3], "alter": [2, 3, 1], "close": [3, 99, 1]}, "rated")
    assert state(bj.read_network(rated, directed=True, threshold=2)) == (pairs("12"), pairs("23"))


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_keep_their_order_and_their_codes_apart(read, tmp_path, write):
    people = pd.DataFrame({"id": [1, 2, 3, 4], "edu": [3, 1, 2, 1], "job": [1, 7, 8, 1]})
    labels = {"edu": {1: "low", 2: "medium", 3: "high"}, "job": {1: "clerk", 7: "other", 8: "other"}}
    write(people, str(tmp_path / "people"), variable_value_labels=labels)
    network = read("1,2\n2,3\n3,4\n", tmp_path / "people", directed=False)
    found = bj.statistics(network, 'nodefactor("edu") + nodematch("job")')
    assert found.to_dict() == {"nodefactor.edu.medium": 2, "nodefactor.edu.high": 1, "nodematch.job": 0}
    assert list(found.index[:2]) == ["nodefactor.edu.medium", "nodefactor.edu.high"]


def test_a_stata_float_reaches_its_own_threshold(tmp_path):
    pd.DataFrame({"i": [1, 2], "j": [2, 3], "w": np.float32([0.7, 0.6])}).to_stata(
        tmp_path / "w", write_index=False
    )
    assert ties(bj.read_network(tmp_path / "w", directed=True, threshold=0.7)) == pairs("12")


NAMES = ["Lee, Ann", "Bob Ray-Fox", "Cy", "Dee", "Eli"]
CHOSEN = {0: [1, 4], 1: [0], 2: [], 3: None}  # Cy named nobody, Dee broke off, and Eli never began


def export(question, n_header_rows=3):
    """`question(chosen)` gives the cell under each pair of a tag and its wording."""

    def row(status, finished, name, chosen):
        return {
            ("StartDate", "Start Date"): "2021-03-01 10:00:00",
            ("Status", "Response Type"): status,
            ("Finished", "Finished"): finished,
            ("Duration (in seconds)", "Duration (in seconds)"): 3,
            ("ResponseId", "Response ID"): f"R_{name}",
            ("RecipientEmail", "Recipient Email"): "",
            ("Q1", "Your age,\nin years"): 30 if name else "",
            ("Q2", "Who are you?"): name,
        } | question(chosen or [])

    rows = [row("Survey Preview", True, NAMES[0], [2]), row("IP Address", False, "", None)]
    rows += [row("IP Address", chosen is not None, NAMES[k], chosen) for k, chosen in CHOSEN.items()]
    heads = [*zip(*rows[0], strict=True), [f'{{"ImportId":"{tag}"}}' for tag, _ in rows[0]]]
    csv.writer(file := io.StringIO()).writerows([*heads[:n_header_rows], *(each.values() for each in rows)])
    return file.getvalue()


def boxes(mark):
    def question(chosen):
        items = enumerate([*NAMES, "None of the above"])
        return {
            (f"Q3_{k + 1}", f"Help - Selected Choice - {name}"): mark(name) * (k in chosen)
            for k, name in items
        }

    return question


QUESTIONS = {
    "numbers": boxes(lambda name: "1"),
    "choice text": boxes(str),
    "one cell": lambda chosen: {("Q3", "Help"): ",".join(NAMES[k] for k in chosen)},
    "text boxes": lambda chosen: {
        (f"Q3_{k + 1}", f"Help - Name {k + 1}"): NAMES[chosen[k]] if k < len(chosen) else "" for k in range(3)
    },
}


def assert_as_chosen(network):
    assert ties(network) == {(NAMES[i], NAMES[j]) for i, chosen in CHOSEN.items() for j in chosen or []}
    assert ties(network, "missing") == {(i, j) for i in ("Dee", "Eli") for j in NAMES if i != j}
    assert network.nodes["Q1"].dropna().tolist() == [30] * 4


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("form", ["csv", "xlsx", "spss", "frame"])
def test_qualtrics(read, tmp_path, question, form):
    text = export(QUESTIONS[question], 3 if form in ("csv", "frame") else 2)
    table, path = pd.read_csv(io.StringIO(text), dtype=object), tmp_path / f"export.{form}"
    if form == "xlsx":
        table.to_excel(path, index=False)
    elif form == "spss":
        table.columns = table.columns.str.replace(r"\W", "_", regex=True)
        pyreadstat.write_sav(table[1:].fillna(""), str(path), column_labels=table.iloc[0].tolist())
    elif form == "csv":
        path.write_text(text, "utf-8")
    with pytest.warns(BergmWarning) as caught:
        assert_as_chosen(bj.read_network(table if form == "frame" else path))
    assert "no row, so their ties are missing: 'Eli'" in " ".join(str(each.message) for each in caught)


def test_qualtrics_ratings_and_a_node_table(read):
    def question(chosen):
        words = ["Often" if k in chosen else "Never" for k in range(5)]
        return {(f"Q3_{k + 1}", f"Help - {name}"): words[k] for k, name in enumerate(NAMES)}

    text = export(question).replace("Survey Preview", "Spam")
    text = "\r\n".join(line for line in text.split("\r\n") if "R_," not in line)
    with pytest.raises(BergmError, match="tie="):
        read(text)
    network = read(text, tie="Often", directed=True, missing="no response")
    assert (network.n_nodes, network.n_edges, network.n_missing) == (5, 3, 4)
    people = read("from,to\nCy,Dee\n", text, id_column="Q2", directed=True, quiet=True).nodes
    assert people["Q1"].to_dict() == dict.fromkeys(NAMES[:4], 30)


def test_a_qualtrics_export_whose_respondents_are_not_named(read):
    text = export(lambda chosen: {("Q3", "Help"): ",".join(f"x{k}" for k in chosen)})
    with pytest.raises(BergmError, match=r"Qualtrics.*ends="):
        read(text)
    assert read(text, ends=("Q2", "Q3"), bipartite=True, quiet=True).n_edges == 3


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_qualtrics_response_that_was_left_before_its_name(read, question):
    text = export(QUESTIONS[question]).replace("R_,,,", "R_,,41,")
    assert ",41," in text
    with pytest.warns(BergmWarning) as caught:
        assert_as_chosen(network := read(text, directed=True))
    assert ["'Eli'" in str(each.message) for each in caught] == [True]
    assert "What unfinished responses left blank is missing: row 9." in str(network.describe())


def test_a_qualtrics_export_without_responses(read):
    for n_rows in (1, 3):
        text = "".join(f"{line}\r\n" for line in export(boxes(str)).split("\r\n")[:n_rows])
        with pytest.raises(BergmError, match="no responses"):
            read(text)
