"""Random networks with gaps and attributes, written in every shape and format of table that we read."""

import io
import zipfile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyreadstat
import rdata

NAMES = ["Ana", "Ben", "Cal", "Dov", "Eli", "Fay", "Gus", "Hal", "Ida", "Jo", "Kim", "Lou", "Max", "Ned"]
IDS = {
    "counted": lambda n: list(range(1, n + 1)),
    "numbers": lambda n: list(range(101, 101 + 3 * n, 3)),
    "names": lambda n: NAMES[:n],
    "codes": lambda n: [f"s{k:02}" for k in range(1, n + 1)],
}


class Survey(NamedTuple):
    matrix: pd.DataFrame  # labelled, with NaN in the rows of those who did not answer
    people: pd.DataFrame  # indexed by id


class Written(NamedTuple):
    table: pd.DataFrame
    answers: dict  # the true value of each argument that a question may name
    expected: pd.DataFrame
    attributes: pd.DataFrame  # those that must come back
    nodes: pd.DataFrame | None = None


def random_survey(rng):
    n = int(rng.integers(6, len(NAMES) + 1))
    labels = IDS[rng.choice(list(IDS))](n)
    matrix = (rng.random((n, n)) < rng.uniform(0.15, 0.4)).astype(float)
    ring = rng.permutation(n)
    matrix[ring, np.roll(ring, 1)], matrix[np.roll(ring, 1), ring] = 1, 0  # so it is not symmetric
    matrix[rng.choice(n, rng.integers(3), replace=False)] = np.nan
    np.fill_diagonal(matrix, 0)
    age = np.where(np.arange(n) == rng.integers(n), np.nan, rng.integers(11, 60, n))
    people = pd.DataFrame(
        {"age": age, "sex": rng.choice(["f", "m"], n), "smokes": rng.integers(2, size=n)}, labels
    )
    return Survey(pd.DataFrame(matrix, labels, labels), people)


def _is_silent(survey):
    return survey.matrix.isna().any(axis=1)


def _pairs(survey):
    cells = survey.matrix.rename_axis(index="ego", columns="alter").stack(future_stack=True).rename("helps")
    return cells.reset_index().query("ego != alter")


def _with_nodes(survey, table, **answers):
    nodes = survey.people.rename_axis("id").reset_index()
    return Written(table, {"directed": True} | answers, survey.matrix, survey.people, nodes)


def _of_respondents(survey, columns, rng, **answers):
    """Those who did not answer have a blank row, or none."""
    people = survey.people.mask(_is_silent(survey), axis=0)
    before = rng.integers(people.shape[1] + 1)
    table = pd.concat([people.iloc[:, :before], columns, people.iloc[:, before:]], axis=1)
    table = table[~_is_silent(survey)] if rng.random() < 0.5 else table
    table = table.sample(frac=1, random_state=rng) if rng.random() < 0.5 else table
    table = table.rename_axis(str(rng.choice(["id", "name", "pupil"]))).reset_index()
    return Written(table, {"directed": True, "bipartite": False} | answers, survey.matrix, people)


def _named(survey):
    return survey.matrix.apply(lambda row: list(row.index[row == 1]), axis=1)


def list_of_ties(survey, rng):
    rows = _pairs(survey).query("helps != 0")
    ends = [("source", "target"), ("pupil", "partner"), ("ccode1", "ccode2"), ("giver", "taker")][
        rng.integers(4)
    ]
    table = pd.DataFrame({ends[0]: rows["ego"], ends[1]: rows["alter"], "missing": rows["helps"].isna() * 1})
    first = {"year": 2001, "dyad": rng.permutation(len(table)) + 5000, "edge": np.arange(len(table)) + 1}
    if rng.random() < 0.6:
        table.insert(0, name := str(rng.choice(list(first))), first[name])
    return _with_nodes(survey, table, ends=ends, header=True, row_names=table.shape[1] > 3)


def row_for_every_pair(survey, rng):
    table = _pairs(survey).assign(lunch=lambda rows: rng.integers(2, size=len(rows)))
    if rng.random() < 0.5:
        table["helps"] = table["helps"].map({1: "yes", 0: "no"})
    return _with_nodes(survey, table, weight="helps")


def matrix(survey, rng):
    table = survey.matrix.rename(columns=str)
    table = table.iloc[:, rng.permutation(len(table))] if rng.random() < 0.5 else table
    table = table[~_is_silent(survey)] if rng.random() < 0.5 else table
    return _with_nodes(survey, table.rename_axis("id").reset_index(), bipartite=False)


def roster(survey, rng):
    form = rng.choice(["{}", "friend_{}", "Q3_{}"])
    columns = survey.matrix.mask(_is_silent(survey), axis=0).rename(columns=form.format)
    style = rng.integers(3)
    columns = [columns, columns.replace(0, np.nan), columns.map({1: "yes", 0: "no"}.get)][style]
    return _of_respondents(survey, columns, rng, missing="no response")


def nominations(survey, rng):
    columns = pd.DataFrame([dict(enumerate(names)) for names in _named(survey)], survey.matrix.index)
    stem = rng.choice(["friend", "Q4_", "advice"])
    written = _of_respondents(
        survey,
        columns.rename(columns=lambda k: f"{stem}{k + 1}"),
        rng,
        format="nominations",
        network=stem.strip("_"),
    )
    written.answers["ends"] = written.table.columns[0], f"{stem}1"
    return written._replace(nodes=pd.DataFrame({"id": survey.people.index}))


def names_in_one_cell(survey, rng):
    mark = rng.choice(["; ", ", ", " "])
    column = _named(survey).map(lambda names: mark.join(map(str, names)) or None).rename("friends")
    written = _of_respondents(survey, column, rng, format="nominations", network="friends")
    written.answers["ends"] = written.table.columns[0], "friends"
    return written._replace(nodes=pd.DataFrame({"id": survey.people.index}))


def qualtrics(survey, rng):
    answered, style = survey.matrix[~_is_silent(survey)], rng.integers(3)
    n = len(answered)
    columns = {
        ("StartDate", "Start Date"): ["2021-03-01 10:00:00"] * n,
        ("Status", "Response Type"): ["IP Address"] * n,
        ("Progress", "Progress"): ["100"] * n,
        ("Finished", "Finished"): ["True"] * n,
        ("ResponseId", "Response ID"): [f"R_{k}x" for k in range(n)],
        ("Q1", "How old are you?"): survey.people.loc[answered.index, "age"]
        .map("{:g}".format)
        .replace("nan", ""),
        ("Q2", "Who are you?"): answered.index.astype(str),
    }
    if style == 0:
        columns["Q3", "Who helps you?"] = _named(survey)[answered.index].map(
            lambda names: ",".join(map(str, names))
        )
    for k, name in enumerate(answered if style else (), 1):
        columns[f"Q3_{k}", f"Who helps you? - {name}"] = np.where(
            answered[name], "1" if style == 1 else str(name), ""
        )
    rows = {tag: [wording, f'{{"ImportId":"{tag}"}}', *cells] for (tag, wording), cells in columns.items()}
    ages = survey.people[["age"]].mask(_is_silent(survey), axis=0).rename(columns={"age": "Q1"})
    nodes = pd.DataFrame({"id": survey.people.index})
    return Written(
        pd.DataFrame(rows),
        {"ends": ("Q2", "Q3"), "network": "Q3", "bipartite": False},
        survey.matrix,
        ages,
        nodes,
    )


def two_modes(survey, rng):
    cells = survey.matrix.fillna(0).iloc[:, :4].set_axis(["choir", "chess", "drama", "judo"], axis=1)
    cells = cells.loc[cells.any(axis=1), cells.any()]
    if rng.random() < 0.5:
        table, answers = cells.rename_axis("person").reset_index(), {"format": "matrix"}
    else:
        table = (
            cells.rename_axis(index="person", columns="club")
            .stack()
            .loc[lambda tied: tied == 1]
            .index.to_frame(False)
        )
        answers = {"format": "edges", "header": True}
    return Written(table, {"bipartite": True} | answers, cells, pd.DataFrame())


SHAPES = [
    list_of_ties,
    row_for_every_pair,
    matrix,
    roster,
    nominations,
    names_in_one_cell,
    qualtrics,
    two_modes,
]


def as_strict(content):
    """The workbook in the namespaces of Strict Open XML."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            text = source.read(name)
            for part in (b"spreadsheetml/2006/main", b"officeDocument/2006/relationships"):
                text = text.replace(
                    b"schemas.openxmlformats.org/" + part,
                    b"purl.oclc.org/ooxml/" + part.replace(b"2006/", b""),
                )
            target.writestr(name, text)
    return file.getvalue()


def _xlsx(table, path, change=bytes):
    table.to_excel(file := io.BytesIO(), index=False, engine="openpyxl")
    path.write_bytes(change(file.getvalue()))


def _plain(table):
    """Text as objects, and an empty cell of text as "", which is all that Stata and SPSS have."""
    table = table.infer_objects().reset_index(drop=True)
    return table.apply(
        lambda column: column if column.dtype.kind in "if" else column.fillna("").astype(str).astype(object)
    )


def _r(table, path):
    def of(column):
        return column.astype(float) if column.dtype.kind in "if" else column.astype("string")

    rdata.write_rds(path, table.infer_objects().reset_index(drop=True).apply(of))


FORMATS = {
    "csv": lambda table, path: table.to_csv(path, index=False, float_format="%g"),
    "csv of R": lambda table, path: table.to_csv(path, index=False, na_rep="NA", sep=";", decimal=","),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "xlsx": _xlsx,
    "strict": lambda table, path: _xlsx(table, path, as_strict),
    "spss": lambda table, path: pyreadstat.write_sav(_plain(table), str(path)),
    "stata": lambda table, path: _plain(table).to_stata(path, write_index=False, version=118),
    "r": _r,
    "frame": None,
}


def saved(table, format, path):
    """None if the format cannot hold the table: a name in SPSS or Stata starts with a letter."""
    if format == "frame":
        return table
    if format in ("spss", "stata") and not all(str(name).isidentifier() for name in table):
        return None
    FORMATS[format](table, path)
    return path
