"""Why a scan may have found nothing: the same samples, tried in other ways."""

import numpy as np

from toa_cli.receiver.stream import Receiver
from toa_cli.receiver.summary import Retry

_MAX_WORK = 2**27  # One attempt correlates at most so many values, over all its templates.
_EXPECTED_FALSE_ALARMS = 1e-4


def try_again(head: np.ndarray, first: Receiver) -> Retry:
    """Scan the first samples with I and Q swapped, over wider carrier offsets, and both."""
    (antennas, length), search = head.shape, first.search
    rate, widths = _EXPECTED_FALSE_ALARMS / length, [search]
    step = first.bank.bin / first.decimation / 2
    for wider in () if first.has_no_mixer else (search + 16 * step, search + 128 * step, 0.5):
        width = min(wider, 0.5)
        factor = max(first.decimation / (1 + 3 * width * first.decimation), 1)
        work = 4 * width / step * len(first.bank.templates) * antennas * max(length / factor, 2**15)
        if width > widths[-1] and (work <= _MAX_WORK or len(widths) == 1):
            widths.append(width)
    for width in widths:
        receiver, best = first.changed(rate, width), []
        for swapped in (False,) if first.real else (False, True):
            if width == search and not swapped:
                continue  # the scan itself tried this
            blocks = receiver.scan([head.conj() if swapped else head])
            found = next((block.bursts for block in blocks if block.bursts), [])
            best += [(burst.score * (1 - 0.02 * swapped), swapped, burst) for burst in found]
        if best:
            _, swapped, burst = max(best, key=lambda entry: entry[0])
            return Retry(length, width, burst, swapped, width > search)
    return Retry(length, widths[-1])
