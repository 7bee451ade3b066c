"""Checkpoints of format versions 1 and 2, translated as they are opened.

Their identity had a digest for every option, default or not, and for `chain_method`. Those of the model and
of a likelihood followed the layout on the device, and their runs had no labels.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import jax
import numpy as np

from bergm_jax.compat.journal import Journal
from bergm_jax.compat.layout import released
from bergm_jax.inference.likelihood.forms import Form
from bergm_jax.inference.likelihood.ladder import LogProbability
from bergm_jax.model.model import Model, digest
from bergm_jax.priors.prior import Prior, prior_to_json
from bergm_jax.runtime.checkpoint import MODEL, OF_ESTIMATOR, Arrays, Checkpoint, Upgrade
from bergm_jax.runtime.container import Record, plain

_UNKEPT = ("chain_method", "progress")
_DEFAULTS: dict[str, tuple[object, ...]] = {
    "target_ess": (1000, 1000.0),
    "thin": (1, 1.0),
    "method": ("auto",),
    "proposal": ("auto",),
    "estimate": ("mle",),
    "varying_sd": (1.0,),
    "correlated": (False,),
}
_ESTIMATOR_ARGUMENTS = {
    "auto": (),
    "cj": ("burn_in", "main_iters", "num_samples", "v_proposal"),
    "pp": ("temps", "burn_in", "main_iters", "v_proposal"),
    "smc": ("num_samples",),
}
_STEP, _LOOP = "journal step", "journal loop"


class _Given(Protocol):
    form: Form

    def known_constant(self) -> LogProbability: ...


def _entry(value: object) -> str:
    return repr(digest([value]))


def _translated(header: Record, groups: Sequence[Arrays]) -> Record:
    """All that needs no model. The entries of a journal get names, and are set aside as not lasting."""
    identity = {
        name: entry
        for name, entry in header["identity"].items()
        if name not in _UNKEPT and entry not in map(_entry, (None, *_DEFAULTS.get(name, ())))
    }
    if "names" not in header:
        n_loops, n_holders = len(header.get("loops", [])), len(header["holders"])
        kinds = [_STEP] * (len(groups) - n_holders - n_loops) + ["chains"] * n_holders + [_LOOP] * n_loops
        header = header | {"names": [f"{kind} {number}" for number, kind in enumerate(kinds)]}
    return header | {"identity": identity, "columns": [], "padding": 0, "chain_method": ""}


def journal_of(checkpoint: Checkpoint | None) -> Journal | None:
    """None unless the file was of version 1, and held some work."""
    records = {} if checkpoint is None else checkpoint.set_aside
    steps, loops = (
        [own for name, own in records.items() if name.startswith(kind)] for kind in (_STEP, _LOOP)
    )
    return Journal(steps, loops) if steps or loops else None


def of_fit(
    model: Model,
    likelihood: _Given | None = None,
    estimator: tuple[str, Mapping[str, object]] | None = None,
) -> Upgrade:
    """For a call with this model, this likelihood, and this estimator and its arguments."""

    def upgrade(header: Record, groups: Sequence[Arrays], today: Mapping[str, str]) -> Record:
        layout = released(model)
        expected = {MODEL: repr(layout.digest)}
        if likelihood is not None:
            expected["likelihood"] = _entry(_likelihood_digest(likelihood))
        if estimator is not None:
            values = [estimator[1][name] for name in _ESTIMATOR_ARGUMENTS[estimator[0]]]
            arrays = [None if value is None else np.asarray(value, float) for value in values]
            expected[OF_ESTIMATOR] = _entry(digest(arrays))
        translated = _translated(header, groups)
        identity = translated["identity"]
        # Version 1 noted the estimator's arguments only once it had begun on the likelihood.
        if estimator is not None and "names" not in header and not header.get("loops"):
            identity[OF_ESTIMATOR] = expected[OF_ESTIMATOR]
        for name, entry in expected.items():
            if identity.get(name) == entry:
                del identity[name]
                identity |= {name: today[name]} if name in today else {}
        return translated | {"columns": layout.columns}

    return upgrade


def _likelihood_digest(given: _Given) -> str:
    leaves = list(map(np.asarray, jax.tree.leaves(given.form)))
    constant = given.known_constant().value
    return digest([*leaves[:3], np.asarray(constant), *leaves[3:]])  # the first three are the natural map's


def of_study(header: Record, groups: Sequence[Arrays], today: Mapping[str, str]) -> Record:
    """For `bergm_many`. Version 1 held the same results, without names."""
    translated = _translated(header, groups)
    translated["identity"].pop("number of networks", None)  # those studies could not grow
    if "names" not in header:
        positions = [json.loads(group["record"].tobytes())[0] for group in groups]
        translated["names"] = [f"result {position}" for position in positions]
    return translated


def study_digest(model: Model, prior: Prior) -> str:
    """That of one finished fit of a study."""
    return digest([released(model).digest, prior_to_json(prior)])


def partial_digests(model: Model, prior: Prior, arguments: Mapping[str, object]) -> Iterator[str]:
    """What the file of a study's unfinished fit may be called. The prior is without the spreads."""
    of_fit = study_digest(model, prior)
    for chain_method in ("parallel", "vectorized"):
        settings: dict[str, object] = {
            name: digest([json.loads(json.dumps(value, default=plain), parse_int=float)])
            for name, value in {**arguments, "chain_method": chain_method}.items()
            if value is not None
        }
        yield digest([of_fit, settings | {"function": "bergm_many", "number of networks": 1}])
