"""The posteriors of one model on many networks."""

import numbers
import os
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from bergm_jax.errors import BergmError, counted, issue, listing
from bergm_jax.results.fit import Fit
from bergm_jax.results.fits_record import Unfinished, outcomes_to_record
from bergm_jax.results.fitted import fitted_of
from bergm_jax.results.labels import depth_of, index_of_keys, keys_of, unnamed_levels
from bergm_jax.results.recovery import Recovery, recovery
from bergm_jax.results.summary import QUANTILES, posterior_table
from bergm_jax.results.table import Table, framed, paragraphs, warning_lines
from bergm_jax.runtime.advice import public_methods
from bergm_jax.runtime.container import write_record

Outcome = Fit | Exception


@public_methods
class Fits(Sequence[Outcome]):
    """A Fit for each network, in order, as `bergm_many` returns them. A network that failed has its error.

    Index it by position or by a network's name. If some names are integers, an integer means a name;
    but the fits of a set are picked as its networks are, so an integer is a position if there is one.

    Attributes:
        labels: The networks' names, or else their positions.
        seed: The seed that repeats the whole run.
    """

    _levels: Sequence[str] = ("network",)  # for a pickle from before there were any

    def __init__(
        self,
        outcomes: Sequence[Outcome],
        labels: Sequence[Hashable],
        seed: int | list[int],
        *,
        _by_position: bool | None = None,
        _in_order: Sequence[str] = (),
        _levels: Sequence[str] = (),
    ) -> None:
        self._outcomes, self.labels, self.seed = list(outcomes), list(labels), seed
        self._levels = list(_levels) or unnamed_levels(labels)
        self._by_label = dict(zip(labels, outcomes, strict=True))
        self._in_order = _in_order  # the arguments that gave values by position
        has_numbers = any(isinstance(label, numbers.Real) for label in labels)
        is_plain = not has_numbers or self.labels == list(range(len(labels)))
        self._takes_positions = is_plain if _by_position is None else _by_position

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[Outcome]:
        return iter(self._outcomes)

    def __reversed__(self) -> Iterator[Outcome]:
        return reversed(self._outcomes)

    def index(self, value: Any, *bounds: int) -> int:  # type: ignore[override]
        return self._outcomes.index(value, *bounds)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return Fits(self._outcomes[which], self.labels[which], **self._shared())
        is_position = isinstance(which, numbers.Integral) and self._takes_positions
        if is_position and (which < len(self) or which not in self._by_label):
            return self._outcomes[int(which)]
        if which not in self._by_label:
            raise KeyError(f"No network is called {which!r}. There are {listing(self.labels)}.")
        return self._by_label[which]

    def _shared(self) -> dict[str, Any]:
        """The arguments that a part or a saved copy has too."""
        own = {"_by_position": self._takes_positions, "_in_order": self._in_order, "_levels": self.levels}
        return {"seed": self.seed, **own}

    @property
    def levels(self) -> list[str]:
        """What the tables call the parts of labels that are tuples, or else the labels."""
        return list(self._levels)

    @property
    def errors(self) -> dict[Hashable, Exception]:
        """The error of each network that has no fit, by its label."""
        return {label: each for label, each in self._by_label.items() if isinstance(each, Exception)}

    @property
    def complete(self) -> bool:
        """False if the run was stopped early."""
        return not any(isinstance(each, Unfinished) for each in self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What went wrong or is in doubt, in sum. Each fit keeps its own warnings."""
        unfinished = {label: str(e) for label, e in self.errors.items() if isinstance(e, Unfinished)}
        failed = {label: _worded(e) for label, e in self.errors.items() if label not in unfinished}
        warned_of = {label: fit.warnings[0] for label, fit in self._fits().items() if fit.warnings}
        groups = (
            ("did not finish", unfinished),
            ("failed, and .errors says why", failed),
            ("gave warnings, which stay on the fits", warned_of),
        )
        return self._unlike() + tuple(
            f"{len(group):,} of {counted(len(self), 'network')} {what}: {listing(group)}. "
            f"The first: {next(iter(group.values()))}"
            for what, group in groups
            if group
        )

    def _unlike(self) -> tuple[str, ...]:
        """Where networks that differ in their levels give one name or position two meanings."""
        fits = self._fits()
        warnings = []
        baselines = {label: _baselines(fit) for label, fit in fits.items()}
        usual = next(iter(Counter(baselines.values()).most_common(1)), (None,))[0]
        if odd := [label for label, own in baselines.items() if own != usual]:
            here, elsewhere = (" ".join(each or ["there is none."]) for each in (baselines[odd[0]], usual))
            which = f" (like {listing(odd[1:])})" * (len(odd) > 1)
            warnings.append(
                "The networks differ in their baselines, so coefficients of one name cannot be compared. "
                f"In {odd[0]!r}{which}, {here} In most, {elsewhere} Use the term's levels to leave out a "
                "level that all have."
            )
        if self._in_order and len({tuple(fit.names) for fit in fits.values()}) > 1:
            warnings.append(
                "The networks differ in their coefficients, so the entries of "
                f"{' and '.join(self._in_order)} went to other coefficients in each. Give them by name."
            )
        return tuple(warnings)

    def _fits(self) -> dict[Hashable, Fit]:
        return {label: each for label, each in self._by_label.items() if isinstance(each, Fit)}

    def _heading(self) -> str:
        fits = list(self._fits().values())
        model = f" of {fits[0].formula}" if fits else ""
        return f"Posteriors{model} for {len(fits):,} of {counted(len(self), 'network')}, seed {self.seed}"

    def summary(self, prob: float = 0.95) -> Table:
        """A DataFrame with a row for each network and parameter, and those two as its index.

        Labels that are tuples give a level for each part. It has the columns of `Fit.summary`, then each
        fit's `method` and its number of `warnings`. A network without a fit has no rows, and is named under
        the table.
        """
        fits = self._fits()
        parts = [
            posterior_table(fit.draws, fit.names, fitted_of(fit).likelihood_error, prob).assign(
                method=fit.method, warnings=len(fit.warnings)
            )
            for fit in fits.values()
        ]
        table = Table(pd.concat(parts) if parts else pd.DataFrame(columns=["mean", "sd", *QUANTILES]))
        labels = [label for label, fit in fits.items() for _ in fit.names]
        keys, names = keys_of(labels, self.levels), [*self.levels, "parameter"]
        if len(self.levels) > 1:
            table.index = index_of_keys(
                [(*key, name) for key, name in zip(keys, table.index, strict=True)], names
            )
        else:
            table.index = pd.MultiIndex.from_arrays(
                [index_of_keys(keys, self.levels), table.index], names=names
            )
        if depth_of(labels) and self.levels == unnamed_levels(labels):
            table["network"] = labels  # where a program from before the levels finds it, after reset_index
        return framed(table, [self._heading()], warning_lines(self.warnings))

    def recovery(
        self, truth: object, prob: float = 0.95, *, by: str | int | Sequence[str | int] | None = None
    ) -> Recovery:
        """How well the posteriors recover the parameters from which the networks were simulated.

        Args:
            truth: One vector, or values by name, which may leave parameters out. Or one of those for each
                network or each cell: in rows, or in a dict or a DataFrame by label. A cell is the networks
                whose labels differ only in their last part, and the first parts of a label will do for it.
            prob: The probability that each central interval holds.
            by: The levels to group by, as names or positions. By default all but the last, which is taken to
                number the replicates. `[]` pools all networks.

        Returns:
            A DataFrame with a row for each group and parameter. It has the number of `networks`, their mean
            `truth`, the `bias` and `rmse` of the posterior mean, and the intervals' `coverage`, `power` and
            mean `width`. Power is the share that exclude 0, and is NaN for decays and SDs. Columns that end
            in `_se` are Monte Carlo errors. Its `plot()` draws them.
        """
        if not self._fits():
            raise BergmError(
                "There is no fit to compare with the truth. If networks failed, .errors says why."
            )
        left_out = [
            f"The recovery leaves out {len(self.errors):,} of {counted(len(self), 'network')}, which have no "
            f"fit: {listing(self.errors)}. If those are unlike the rest, its figures are biased."
        ] * bool(self.errors)
        fits = [each if isinstance(each, Fit) else None for each in self]
        keys = keys_of(self.labels, self.levels)
        table = recovery(fits, keys, self.levels, truth, prob, by, [*left_out, *self.warnings])
        issue(left_out)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every fit with its network, the errors and the labels to one file, for `load`."""
        record, arrays = outcomes_to_record(self._outcomes, self.labels)
        write_record(
            path, "fits", record | {name.lstrip("_"): each for name, each in self._shared().items()}, arrays
        )

    def __repr__(self) -> str:
        return paragraphs([f"{self._heading()}. See .summary().", *warning_lines(self.warnings)])


def _baselines(fit: Fit) -> tuple[str, ...]:
    return tuple(note for note in fitted_of(fit).model.notes if note.endswith("as the baseline."))


def _worded(error: Exception) -> str:
    return str(error) if isinstance(error, BergmError) else f"{type(error).__name__}: {error}"
