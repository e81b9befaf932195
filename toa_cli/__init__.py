"""Multi-antenna time-of-arrival estimation. Only the names in `__all__` and in `jax` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from toa_cli._version import __version__
from toa_cli.support.errors import InputError

if TYPE_CHECKING:
    from toa_cli import jax as jax
    from toa_cli.api.calibration import calibrate
    from toa_cli.api.channels import from_cir, from_frequency_response, load_channels, save_channels
    from toa_cli.api.clocks import clock
    from toa_cli.api.estimate import estimate
    from toa_cli.api.experiments import Run, load_run, run
    from toa_cli.api.fine import refine, score
    from toa_cli.api.locate import locate
    from toa_cli.api.recordings import read_recording
    from toa_cli.api.responses import first_path
    from toa_cli.api.results import Detection
    from toa_cli.api.simulate import simulate
    from toa_cli.api.waveforms import waveform
    from toa_cli.channels.channel_set import ChannelSet
    from toa_cli.channels.formats.sionna import from_sionna
    from toa_cli.estimators.user import UserMethod
    from toa_cli.model.array import AntennaArray
    from toa_cli.model.arrival import Arrival
    from toa_cli.model.calibration import Calibration
    from toa_cli.recordings.calibration_file import read_calibration, write_calibration
    from toa_cli.signals.zadoff_chu import Signal

__all__ = [
    "AntennaArray",
    "Arrival",
    "Calibration",
    "ChannelSet",
    "Detection",
    "InputError",
    "Run",
    "Signal",
    "UserMethod",
    "__version__",
    "calibrate",
    "clock",
    "estimate",
    "first_path",
    "from_cir",
    "from_frequency_response",
    "from_sionna",
    "load_channels",
    "load_run",
    "locate",
    "read_calibration",
    "read_recording",
    "refine",
    "run",
    "save_channels",
    "score",
    "simulate",
    "waveform",
    "write_calibration",
]

_HOMES = {
    "AntennaArray": "model.array",
    "Arrival": "model.arrival",
    "Calibration": "model.calibration",
    "ChannelSet": "channels.channel_set",
    "Detection": "api.results",
    "Run": "api.experiments",
    "Signal": "signals.zadoff_chu",
    "UserMethod": "estimators.user",
    "calibrate": "api.calibration",
    "clock": "api.clocks",
    "estimate": "api.estimate",
    "first_path": "api.responses",
    "from_cir": "api.channels",
    "from_frequency_response": "api.channels",
    "from_sionna": "channels.formats.sionna",
    "load_channels": "api.channels",
    "load_run": "api.experiments",
    "locate": "api.locate",
    "read_calibration": "recordings.calibration_file",
    "read_recording": "api.recordings",
    "refine": "api.fine",
    "run": "api.experiments",
    "save_channels": "api.channels",
    "score": "api.fine",
    "simulate": "api.simulate",
    "waveform": "api.waveforms",
    "write_calibration": "recordings.calibration_file",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without JAX."""
    if name == "jax":  # not in __all__, so that a star import does not hide JAX itself
        return import_module("toa_cli.jax")
    if name not in _HOMES:
        raise AttributeError(f"module 'toa_cli' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"toa_cli.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
