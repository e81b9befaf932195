"""Named waveforms."""

from typing import Any

from toa_cli.experiments.signal_keys import at_rate, build_signal, packaged_keys
from toa_cli.signals.family import Family
from toa_cli.support.typed import convert


def waveform(name: str, sample_rate_hz: float | None = None, **keys: Any) -> Family:
    """The signal that `signal=name` selects, at its own rate or at `sample_rate_hz`.

    `keys` are its `signal.*` keys. The result serves as any function's `template`, and
    `numpy.asarray` gives its samples, of which the first is the one that is timed.

    >>> import numpy, toa_cli
    >>> numpy.asarray(toa_cli.waveform("lte-pss", 7.68e6, sequence=1)).shape
    (512,)
    """
    return build_signal(at_rate(packaged_keys(convert(str, name, "name")) | keys, sample_rate_hz))
