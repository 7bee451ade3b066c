"""Models side by side: the numbers against NumPy, and the labels as text in each format."""

import csv
import dataclasses
import io
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

import bergm_jax as bj

HOSTILE = "=a_b & 5% <i>x</i>"


@pytest.fixture(scope="module")
def models(fit, fit_of):
    small = fit_of("und20", "edges", -2, 0.1)
    return {"small": small, "large": bj.Evidence(-71.256, 0.125, dataclasses.replace(fit, warnings=()), "cj")}


@pytest.fixture(scope="module")
def awkward(hostile):
    return bj.table({HOSTILE: hostile}, labels={"edges": HOSTILE})


@pytest.mark.quick
def test_the_numbers_are_those_of_the_draws(models, fit):
    frame, pooled = bj.table(models, prob=0.9).to_frame(), fit.draws.reshape(-1, 3)
    assert list(frame.columns) == ["small", "small 5%", "small 95%", "large", "large 5%", "large 95%"]
    np.testing.assert_allclose(frame.loc[fit.names, "large"], pooled.mean(axis=0))
    np.testing.assert_allclose(frame.loc[fit.names, "large 5%"], np.quantile(pooled, 0.05, axis=0))
    assert frame["large"][3:].to_dict() == {
        "Nodes": 20,
        "Ties": fit.network.n_edges,
        "Log evidence": -71.256,
        "Log evidence, standard error": 0.125,
    }
    assert frame["small"].isna().tolist() == [False, True, True, False, False, True, True]
    sds = bj.table(models, spread="sd").to_frame().loc[fit.names, "large sd"]
    np.testing.assert_allclose(sds, pooled.std(axis=0, ddof=1))


def test_cells_are_rounded_by_their_uncertainty(models):
    draws = models["small"].draws
    low, high = np.quantile(draws, [0.025, 0.975])
    text = repr(bj.table(models, single_row=True))
    assert f"{draws.mean():.2f} [{low:.2f}, {high:.2f}]" in text and "-71.26 (0.12)" in text
    narrow = dataclasses.replace(models["small"], draws=draws / 100)
    assert f"[{low / 100:.4f}, {high / 100:.4f}]" in repr(bj.table(narrow))
    assert f"[{low:.1f}, {high:.1f}]" in repr(bj.table(models, digits=1))


def test_a_point_estimate_has_wald_intervals(fit):
    estimate = bj.mple(fit.network, "edges")
    table, ties = bj.table([estimate]), fit.network.n_edges
    centre, se = np.log(ties / (190 - ties)), (1 / ties + 1 / (190 - ties)) ** 0.5
    np.testing.assert_allclose(table.to_frame().loc["edges"], centre + se * np.array([0, -1.96, 1.96]), 1e-4)
    assert table.notes[0] == "Maximum pseudo-likelihood estimates, with Wald 95% intervals in brackets."


def test_labels_order_and_join_rows(fit_of):
    models = [
        fit_of("und7", f"edges + {term}", [-1, k], 0.1) for k, term in enumerate(["triangle", "kstar(2)"])
    ]
    words = {"triangle": "Other", "kstar2": "Other", "Nodes": "Pupils"}
    table = bj.table(models, labels=words, parameters=["triangle", "kstar2"])
    assert list(table.to_frame().index) == ["Other", "Pupils", "Ties"]
    assert table.to_frame().loc["Other", ["Model 1", "Model 2"]].round().tolist() == [0, 1]
    assert "not shown: 1" in table.notes[-1]
    with pytest.raises(bj.BergmError, match="share the label"):
        bj.table(models, labels={"edges": "x", "triangle": "x"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": {"edge": "x"}}, "Did you mean 'edges'"),
        ({"labels": ["x"]}, "must be a dict"),
        ({"prob": 95}, "between 0 and 1"),
        ({"spread": "se"}, "'interval' or 'sd'"),
        ({"models": {}}, "one or more"),
        ({"models": {"m": 3}}, "'m' is a int"),
    ],
)
def test_bad_arguments(models, arguments, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.table(**{"models": models, **arguments})


def test_doubts_follow_the_table(fit):
    with pytest.warns(bj.BergmWarning, match="'m'"):
        table = bj.table({"m": fit})
    assert "Warning: m: A doubt" in repr(table) and table.to_latex().startswith("% Warning: m: A doubt")


@pytest.mark.parametrize("longtable", [False, True])
def test_labels_stay_text_in_latex(awkward, longtable):
    latex = awkward.to_latex(longtable=longtable)
    assert latex.count(r"=a\_b \& 5\% \textless{}i\textgreater{}x\textless{}/i\textgreater{}") == 2
    assert not re.search(r"(?<!\\)[$%_#]|[<>]", latex.replace("$-$", ""))
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if line.endswith(r"\\")} == {1}


def test_labels_stay_text_in_html_and_markdown(awkward, hostile):
    page = ElementTree.fromstring(awkward.to_html().replace("<br>", "<br/>"))
    assert page.find("table/thead/tr")[1].text == HOSTILE
    assert [row[0].text for row in page.find("table/tbody")][::2] == [HOSTILE, *hostile.names[1:]]
    rows = [line for line in awkward.to_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {3} and "<" not in awkward.to_markdown()


def test_labels_stay_text_and_numbers_numbers_in_spreadsheets(awkward, hostile, tmp_path):
    awkward.to_excel(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(sheet[cell].value, sheet[cell].data_type) for cell in ("B1", "A2")] == [(HOSTILE, "s")] * 2
    assert sheet["B2"].value == pytest.approx(hostile.coef["edges"])
    head, first, *_ = csv.reader(io.StringIO(awkward.to_csv()))
    assert head[1] == first[0] == "'" + HOSTILE and float(first[1]) == pytest.approx(hostile.coef["edges"])
