"""The values of the subspace methods and the fits, pinned as in `test_revisions.py`."""

import pytest
from test_revisions import stored

# Never edit a row: raise the revision, add a row.
FINE = {
    ("music", 1): [0.1300242, 0.2497352, 0.5105825, 0.01199838],
    ("music-whitened", 1): [0.1204065, 0.2123657, 2.221044, 0.03235107],
    ("jade-mdl", 2): [0.2065853, 0.07271641, 0.2068231, 0.3811204],
    ("joint", 5): [0.9633426, 1.026982, 13.67071, 0.4198584],
    ("joint", 6): [0.9652115, 1.02847, 14.04768, 0.4209192],
    ("joint", 7): [1.076948, 1.015467, 13.44626, 0.4862565],
    ("paths", 2): [0.4198645, 0.2410465, 1.1382, 0.1096302],
}


@pytest.mark.parametrize("method", dict.fromkeys(name for name, _ in FINE))
def test_a_methods_values_are_those_of_its_revision(method):
    revision, sums = stored(method, "experiment=fig3")
    assert sums == pytest.approx(FINE[method, revision], rel=1e-5, abs=2e-6)
