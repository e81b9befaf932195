"""The kinds of experiment, by the value of `kind`."""

import pkgutil

from toa_cli.experiments.base import Experiment
from toa_cli.support.errors import unknown

# Each kind's module and class in this folder. A run imports only its own.
# Its pictures and text are in the module of the kind's name in `report/kinds/`.
_KINDS = {
    "scene": "scene:SceneView",
    "detection": "detection:CoarseDetection",
    "accuracy": "accuracy:Accuracy",
    "resolvability": "resolvability:Resolvability",
    "runtime": "runtime:Runtime",
    "chain": "end_to_end:EndToEnd",
    "positioning": "positioning:Positioning",
    "time_transfer": "time_transfer:TimeTransfer",
}


def experiment_kind(kind: str) -> type[Experiment]:
    """The class that runs experiments of this kind."""
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    return pkgutil.resolve_name(f"toa_cli.experiments.{_KINDS[kind]}")
