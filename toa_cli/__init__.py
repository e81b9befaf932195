"""Multi-antenna time-of-arrival estimation. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from toa_cli._version import __version__
from toa_cli.support.errors import InputError

if TYPE_CHECKING:
    from toa_cli.api.channels import from_cir, from_frequency_response, save_channels
    from toa_cli.api.estimate import estimate
    from toa_cli.api.fine import refine, score
    from toa_cli.api.responses import first_path
    from toa_cli.api.results import Detection
    from toa_cli.api.waveforms import waveform
    from toa_cli.channels.channel_set import ChannelSet
    from toa_cli.channels.formats.sionna import from_sionna
    from toa_cli.estimators.user import UserMethod
    from toa_cli.model.array import AntennaArray
    from toa_cli.model.arrival import Arrival
    from toa_cli.signals.zadoff_chu import Signal

__all__ = [
    "AntennaArray",
    "Arrival",
    "ChannelSet",
    "Detection",
    "InputError",
    "Signal",
    "UserMethod",
    "__version__",
    "estimate",
    "first_path",
    "from_cir",
    "from_frequency_response",
    "from_sionna",
    "refine",
    "save_channels",
    "score",
    "waveform",
]

_HOMES = {
    "AntennaArray": "model.array",
    "Arrival": "model.arrival",
    "ChannelSet": "channels.channel_set",
    "Detection": "api.results",
    "Signal": "signals.zadoff_chu",
    "UserMethod": "estimators.user",
    "Calibration": "model.calibration",
    "Run": "api.experiments",
    "calibrate": "api.calibration",
    "clock": "api.clocks",
    "load_channels": "api.channels",
    "load_run": "api.experiments",
    "locate": "api.locate",
    "read_recording": "api.recordings",
    "read_calibration": "recordings.calibration_file",
    "write_calibration": "recordings.calibration_file",
    "run": "api.experiments",
    "simulate": "api.simulate",
    "estimate": "api.estimate",
    "first_path": "api.responses",
    "from_cir": "api.channels",
    "from_frequency_response": "api.channels",
    "from_sionna": "channels.formats.sionna",
    "refine": "api.fine",
    "save_channels": "api.channels",
    "score": "api.fine",
    "waveform": "api.waveforms",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without JAX."""
    if name == "jax":
        return import_module("toa_cli.jax")
    if name not in _HOMES:
        raise AttributeError(f"module 'toa_cli' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"toa_cli.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
