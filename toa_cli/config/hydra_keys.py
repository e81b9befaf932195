"""Hydra's own keys. Its compose API runs nothing, so toa acts on them or refuses them."""

from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, OmegaConf

from toa_cli.support.errors import require

# configs/config.yaml blanks these, so that a user who types Hydra's default is not overlooked.
_DEFAULT_FOLDERS = {
    "run.dir": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "sweep.dir": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "sweep.subdir": "${hydra.job.num}",
}


@dataclass(frozen=True)
class HydraKeys:
    """Those that the user set."""

    multirun: bool
    params: dict[str, str]  # of the sweeper
    folder: str | None
    subfolder: str | None  # of one job in a sweep


def complete_hydra_keys(hydra: DictConfig, overrides: list[str], number: int) -> set[str]:
    """Fill in what Hydra's launcher would have set for job `number`, so that configs can refer
    to it. Returns the folder keys that the user set.
    """
    raw: Any = OmegaConf.to_container(hydra)
    stated = set()
    for key, default in _DEFAULT_FOLDERS.items():
        section, name = key.split(".")
        if raw[section][name] in ("", None):
            hydra[section][name] = default
        else:
            stated.add(key)
    naming = hydra.job.config.override_dirname
    named = [
        override
        for override in overrides
        if not (key := override.partition("=")[0].lstrip("+~")).startswith(("hydra.", "hydra/"))
        and key not in naming.exclude_keys
        and "${" not in override  # it could refer to the name that it would be a part of
    ]
    hydra.job.override_dirname = naming.item_sep.join(sorted(named)).replace("=", naming.kv_sep)
    hydra.job.num, hydra.job.id = number, str(number)
    return stated


def read_hydra_keys(hydra: DictConfig, multirun: bool, stated_folders: set[str]) -> HydraKeys:
    """`multirun` is the command line's -m."""
    raw: Any = OmegaConf.to_container(hydra)
    refused = {
        "hydra.job.chdir": (raw["job"]["chdir"], "toa stays in the current folder"),
        "hydra.job.env_set": (raw["job"]["env_set"], "set the variables in the shell"),
        "hydra.callbacks": (raw["callbacks"], "toa calls none"),
        "hydra.launcher": (not _is_basic(raw["launcher"]), "use workers= or scheduler="),
        "hydra.sweeper": (not _is_basic(raw["sweeper"]), "sweep over lists or range()"),
    }
    for key, (given, advice) in refused.items():
        require(not given, f"{key} is not supported: {advice}. Leave it out.")
    multirun = multirun or getattr(raw["mode"], "name", None) == "MULTIRUN"

    def folder(key: str) -> str | None:
        return str(OmegaConf.select(hydra, key)) if key in stated_folders else None

    return HydraKeys(
        multirun,
        {str(key): str(value) for key, value in (raw["sweeper"].get("params") or {}).items()},
        folder("sweep.dir" if multirun else "run.dir"),
        folder("sweep.subdir") if multirun else None,
    )


def _is_basic(plugin: dict[str, Any]) -> bool:
    return str(plugin.get("_target_")).startswith("hydra._internal.core_plugins.basic_")
