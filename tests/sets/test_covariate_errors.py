import numpy as np
import pytest
from layouts import ring

import bergm_jax as bj
from bergm_jax.model.assembly import bind


@pytest.mark.parametrize("formula", ["edgecov(x)", 'edgecov("x")', "N(~edgecov(x))", "edgecov(2 * x)"])
def test_a_covariate_that_one_network_lacks_is_named(formula):
    with pytest.raises(bj.BergmError, match=r"network 2.* has no covariate 'x', as others have"):
        bind(bj.Networks([ring(6), ring(6)]), formula, {"x": [np.ones((6, 6)), None]})
