"""The one fit of delayed copies of a known pulse, with a free gain for each at every antenna.

    fit = fit_paths(samples, TimePulse(...) or FrequencyPulse(...), start_delays)
    first = first_path(fit)

Everything works on a batch of independent segments at once.
"""

from toa_cli.fitting.first_path import FirstPath, first_path
from toa_cli.fitting.least_squares import Segments
from toa_cli.fitting.path_fit import PathFit
from toa_cli.fitting.pulses import FrequencyPulse, Pulse, TimePulse
from toa_cli.fitting.search import fit_paths

__all__ = [
    "FirstPath",
    "FrequencyPulse",
    "PathFit",
    "Pulse",
    "Segments",
    "TimePulse",
    "first_path",
    "fit_paths",
]
