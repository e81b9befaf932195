"""Why a scan may have found nothing: the same samples, tried in other ways."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from toa_cli.receiver.stream import Burst, Receiver

HEAD_VALUES = 2**22  # So many of the recording's first values are tried again.
_MAX_WORK = 2**27  # One attempt correlates at most so many values, over all its templates.
_EXPECTED_FALSE_ALARMS = 1e-4


@dataclass(frozen=True)
class Retrial:
    """What was tried beyond the scan, and the best burst that it gave."""

    samples: int
    search: float  # cycles a sample, either side of the given offset
    burst: Burst | None = None
    swapped: bool = False
    other_offset: bool = False


def try_again(
    head: np.ndarray, templates: Sequence[np.ndarray], offset: float, search: float, real: bool
) -> Retrial:
    """Scan the first samples with I and Q swapped, over wider carrier offsets, and both."""
    antennas = len(head)
    head = head[:, : max(HEAD_VALUES // antennas, 4 * len(templates[0]))]
    length = head.shape[1]
    rate, widths = _EXPECTED_FALSE_ALARMS / length, [search]
    first = Receiver(templates, antennas, rate, offset, search, real)
    step = first.bank.bin / first.decimation / 2
    for wider in (min(search + 16 * step, 0.5), min(search + 128 * step, 0.5), 0.5):
        factor = max(first.decimation / (1 + 3 * wider * first.decimation), 1)
        work = 2 * wider / step * 2 * len(templates) * antennas * max(length / factor, 2**15)
        if wider > widths[-1] and (work <= _MAX_WORK or len(widths) == 1):
            widths.append(wider)
    for width in widths:
        receiver = Receiver(templates, antennas, rate, offset, width, real)
        best = []
        for swapped in (False,) if real else (False, True):
            if width == search and not swapped:
                continue  # the scan itself tried this
            blocks = receiver.scan([head.conj() if swapped else head])
            found = next((block.bursts for block in blocks if block.bursts), [])
            best += [(burst.score * (1 - 0.02 * swapped), swapped, burst) for burst in found]
        if best:
            _, swapped, burst = max(best, key=lambda entry: entry[0])
            return Retrial(length, width, burst, swapped, width > search)
    return Retrial(length, widths[-1])
