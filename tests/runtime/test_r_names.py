"""An argument under its name in R."""

import inspect
import pickle

import pytest

import bergm_jax as bj


@pytest.mark.parametrize(
    ("function", "given", "ours"),
    [
        ("bergm", "nchains", "chains"),
        ("bergm", "prior.sigma", "prior_cov"),
        ("bergm", "startVals", "start"),
        ("bergm", "V.proposal", "v_proposal"),
        ("bergm", "nImp", "n_imp"),
        ("bergm", "chians", "chains"),
        ("bergm_many", "nchains", "chains"),
        ("evidence", "evidence_method", "method"),
        ("simulate", "nsim", "draws"),
        ("bgof", "nsim", "sample_size"),
        ("bgof", "n.deg", "n_deg"),
    ],
)
def test_the_error_gives_our_name(function, given, ours):
    with pytest.raises(bj.BergmError, match=f"{function} has no argument '{given}'.*'{ours}'") as caught:
        getattr(bj, function)(None, None, **{given: 1})
    assert isinstance(caught.value, TypeError)


def test_functions_keep_their_signatures_and_can_go_to_another_process():
    assert "prior_sd" in inspect.signature(bj.bergm).parameters and "prior_sd" in bj.bergm.__doc__
    assert pickle.loads(pickle.dumps(bj.bergm)) is bj.bergm
