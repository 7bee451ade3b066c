"""The tables of Stata (.dta) and SPSS (.sav), with their value labels."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.network import answers
from bergm_jax.network.edgelist import named_ends


class Dataset(NamedTuple):
    codes: pd.DataFrame
    labels: dict[str, dict[float, str]]  # for each column that has any, the label of each code

    def as_nodes(self) -> pd.DataFrame:
        """Attributes read best by their labels."""
        return self._labelled(set(self._fully_labelled()))

    def as_ties(self) -> pd.DataFrame:
        """Values of ties stay numbers. Ends that share labels go by them, as their codes may differ."""
        full = self._fully_labelled()
        first = self.codes.columns[(named_ends(list(self.codes)) or (0,))[0]]
        ends = {name for name, labels in full.items() if labels & full.get(first, set())}
        return self._labelled(ends if len(ends) > 1 else set())

    def _fully_labelled(self) -> dict[str, set[str]]:
        """The labels of each column whose codes all have one. Labels like "refused" do not count."""
        return {
            name: {label for label in labels.values() if not answers.blank(label)}
            for name, labels in self.labels.items()
            if self.codes[name].dropna().isin(list(labels)).all()
        }

    def _labelled(self, names: set[str]) -> pd.DataFrame:
        """Elsewhere only yes, no and the words for a blank replace their codes: 1 and 2 may be either."""
        frame = self.codes.copy()
        for name, labels in self.labels.items():
            is_yes_no = all(
                answers.truth(text) is not None or answers.blank(text) for text in labels.values()
            )
            if name not in names and not is_yes_no:
                labels = {code: text for code, text in labels.items() if code != 0 and answers.blank(text)}
            places, found = pd.factorize(frame[name])
            spelt = pd.Series([labels.get(code, code) for code in found], dtype=object)
            frame[name] = spelt.reindex(places).set_axis(frame.index)
        return frame


def read_dataset(data: bytes, kind: str) -> Dataset:
    program = "Stata" if kind == "stata" else "SPSS"
    try:
        with warnings.catch_warnings(action="ignore"):  # of encodings that the libraries fall back to
            dataset = _stata(data) if kind == "stata" else _spss(data)
    except Exception as error:  # each library raises whatever a damaged file runs into
        raise BergmError(
            f"The {program} file is damaged, or of a version that cannot be read ({type(error).__name__}: "
            f"{str(error)[:200]}). Save it again, or as CSV."
        ) from error
    if 0 in dataset.codes.shape:
        raise BergmError(f"The {program} file has no rows. Export the network again.")
    return dataset


def _stata(data: bytes) -> Dataset:
    codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    labels = {}
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        has_labels = bool(reader.value_labels())
    if has_labels:  # pandas does not tell which column has which set of labels, except by applying them
        for name, column in pd.read_stata(io.BytesIO(data), order_categoricals=False).items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                pairs = zip(codes[name].tolist(), column.tolist(), strict=True)
                labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return Dataset(codes, labels)


def _spss(data: bytes) -> Dataset:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.sav")
        file.write_bytes(data)
        codes, about = pyreadstat.read_sav(str(file))
    return Dataset(codes, dict(about.variable_value_labels))
