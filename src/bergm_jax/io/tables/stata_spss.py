"""The tables of Stata (.dta) and SPSS (.sav), with their value labels and their codes for no answer."""

import collections
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bergm_jax.errors import BergmError
from bergm_jax.io.request import as_damage
from bergm_jax.io.tables import qualtrics
from bergm_jax.network import answers, cells, ids
from bergm_jax.network.draft import Coding
from bergm_jax.network.ends import named_ends


class Dataset(NamedTuple):
    codes: pd.DataFrame
    labels: dict[str, dict[Any, str]]  # for each column that has any, the label of each code
    declared: dict[str, set[Any]]  # for each column, the codes that mean no answer
    wording: list[Any]  # of each column

    def as_nodes(self) -> pd.DataFrame:
        """Attributes read best by their labels, in the order of their codes."""
        full = self._fully_labelled()
        frame = self._labelled(set(full), Coding())
        for name, declared in self.declared.items():
            if name in full:
                texts = self._texts(name, True, Coding())
                levels = list(dict.fromkeys(texts[code] for code in sorted(texts.keys() - declared)))
                frame[name] = frame[name].mask(~frame[name].isin(levels)).astype(pd.CategoricalDtype(levels))
            elif declared:
                frame[name] = frame[name].mask(self.codes[name].isin(declared))
        return frame

    def as_ties(self, coding: Coding) -> pd.DataFrame:
        """Values of ties stay numbers. Ends that share labels go by them, as their codes may differ."""
        full = self._fully_labelled()
        first = self.codes.columns[(named_ends(list(self.codes)) or (0,))[0]]
        ends = {name for name, labels in full.items() if labels & full.get(first, set())}
        if any(self.wording) and qualtrics.is_export(self.codes.columns):
            return qualtrics.with_wording(
                self._labelled(qualtrics.of_names(full, self.wording), coding), self.wording
            )
        return self._labelled(ends if len(ends) > 1 else set(), coding)

    def _fully_labelled(self) -> dict[str, set[str]]:
        """The labels of each column whose codes all have one. Labels like "refused" do not count."""
        return {
            name: {label for label in labels.values() if not answers.blank(label)}
            for name, labels in self.labels.items()
            if set(self.codes[name].dropna()) <= {*labels, *self.declared[name]}
        }

    def _labelled(self, names: set[str], coding: Coding) -> pd.DataFrame:
        frame = self.codes.copy()
        for name, column in self.codes.items():
            if name in self.labels or self.declared[name]:
                texts = self._texts(name, name in names, coding)
                frame[name] = column.astype(object).map(lambda code, texts=texts: texts.get(code, code))
        return frame

    def _texts(self, name: str, is_named: bool, coding: Coding) -> dict[Any, object]:
        """What stands for each code. Yes and no go by their labels, since 1 and 2 may be either."""
        labels = self.labels.get(name, {})
        stated = answers.spellings([*coding.codes, *coding.nobody_codes])
        ties = {text.casefold() for text in answers.spellings(coding.tie_codes)}
        is_yes_no = all(answers.truth(text) is not None or answers.blank(text) for text in labels.values())
        is_in_words = any(text.casefold() in ties for text in labels.values()) if ties else is_yes_no
        counts = collections.Counter(labels.values())
        texts = dict[object, object]()
        for code in {*labels, *self.declared[name]}:
            spelt = ids.spelling(code)
            label = labels.get(code, spelt)
            why = answers.blank(label)
            if label in stated:
                texts[code] = label
            elif spelt in stated and (why or not is_named or code in self.declared[name]):
                texts[code] = spelt
            elif code in self.declared[name]:
                is_unanswered = why is answers.Blank.UNANSWERED or (why is None and code != 0)
                texts[code] = spelt + cells.DECLARED if is_unanswered else np.nan
            elif is_in_words or (why and (is_named or code != 0)):
                texts[code] = label
            elif is_named:  # two codes stay two, though they have one label
                texts[code] = label if counts[label] == 1 else f"{label} ({spelt})"
        return texts


def read_dataset(data: bytes, program: str) -> Dataset:
    import pyreadstat

    read: Any = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        file.write_bytes(data)
        with as_damage(f"{program} file"):
            try:
                codes, about = read(str(file), user_missing=True)
            except (pyreadstat.ReadstatError, UnicodeError):  # older files misstate their encoding
                codes, about = read(str(file), user_missing=True, encoding="latin1")
    if codes.empty:
        raise BergmError(f"The {program} file has no rows. Export the network again.")
    labels = about.variable_value_labels
    declared = {}
    for name, column in codes.items():
        found = column.dropna().unique()
        ranges = about.missing_ranges.get(name, ())
        declared[name] = {code for code in found for each in ranges if each["lo"] <= code <= each["hi"]}
        if about.readstat_variable_types[name] != "string":  # Stata's .a to .z come as letters
            declared[name] |= {code for code in [*found, *labels.get(name, ())] if isinstance(code, str)}
        if about.readstat_variable_types[name] == "float" and column.dtype == float:
            codes[name] = column.astype(np.float32).astype(str).astype(float)  # 0.7, and not 0.699999988
    return Dataset(codes, labels, declared, about.column_labels)
