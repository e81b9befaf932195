"""`refine` on a batch of windows."""

import numpy as np
import pytest
from scenes import TEMPLATE, noise, paths

import toa_cli

TRUTHS = np.linspace(0.2, 1.8, 19)
WINDOWS = np.stack([paths((at, 0, 0, 1)) for at in TRUTHS]) + 0.01 * noise(0, 19, 32, 150)


@pytest.mark.parametrize("count", [0, 1, 16, 19])
def test_a_batch_gives_a_list_in_its_own_order(count):
    found = toa_cli.refine(WINDOWS[:count], TEMPLATE, "fdnc")
    assert isinstance(found, list)
    assert [one.delay for one in found] == pytest.approx(TRUTHS[:count], abs=0.01)


def test_each_window_gets_the_answer_that_it_gets_alone():
    windows = WINDOWS * np.geomspace(1e-150, 1e170, 19)[:, None, None]
    windows[3] = 0
    together = toa_cli.refine(list(windows), TEMPLATE, "fdnc")
    alone = [toa_cli.refine(window, TEMPLATE, "fdnc") for window in windows]
    assert [one.status for one in together] == 3 * ["ok"] + ["no_signal"] + 15 * ["ok"]
    assert [one.delay for one in together] == pytest.approx([one.delay for one in alone], abs=1e-8)


def test_a_bad_window_or_shape_is_named():
    windows = WINDOWS.copy()
    windows[17, 2, 3] = np.nan
    with pytest.raises(toa_cli.InputError, match="Window 17 of the batch holds NaN"):
        toa_cli.refine(windows, TEMPLATE)
    with pytest.raises(toa_cli.InputError, match=r"antennas, N\), not \(1, 19, 32, 150\)"):
        toa_cli.refine(WINDOWS[None], TEMPLATE)
    with pytest.raises(toa_cli.InputError, match=r"shape \(antennas, N\), not \(19, 32, 150\)"):
        toa_cli.score(WINDOWS, TEMPLATE, 1)
