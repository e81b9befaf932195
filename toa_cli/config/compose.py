"""From command-line overrides and YAML files to one plain config."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from toa_cli.config.hydra_keys import HydraKeys, complete_hydra_keys, read_hydra_keys
from toa_cli.config.overrides import is_shown_text, literal_text, split_override
from toa_cli.config.user_configs import config_root, locate_files
from toa_cli.experiments.config import Config
from toa_cli.support.catalog import GROUPS, options
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.typed import build

if TYPE_CHECKING:
    from toa_cli.experiments.settings import Settings

_DEFAULT_ARRAY = "ura8x4"
_OWN_DETECTORS = ("whitened", "glrt", "tdnc")  # which the chain sets up itself
_STARTED = datetime.now()  # so that ${now:...} is the same in every job of a sweep


@dataclass(frozen=True)
class Composed:
    config: Config
    hydra: HydraKeys


def compose_config(overrides: list[str], config_dir: Path | None = None) -> Config:
    """Compose the packaged configs and the user's, then apply the overrides."""
    return compose_job(overrides, config_dir).config


def compose_job(
    overrides: list[str], config_dir: Path | None, multirun: bool = False, number: int = 0
) -> Composed:
    """The config with Hydra's own keys. `number` counts the jobs of a sweep."""
    pairs = [split_override(override) for override in overrides]
    texts = {key: value for key, value in pairs if literal_text(key, value)}
    chosen = {key: value.strip("'\"") for key, value in pairs if key in GROUPS}
    others = [o for o in overrides if split_override(o)[0] not in (*GROUPS, *texts)]
    with config_root(config_dir, chosen) as root:
        groups = [_group_override(key, value, root) for key, value in pairs if key in GROUPS]
        with _hydra(root, groups):
            config = compose("config", [*groups, *others], return_hydra_config=True)
            shown = {key: texts.pop(key) for key in list(texts) if is_shown_text(key)}
            for key in texts:
                OmegaConf.update(config, key, texts[key], merge=False, force_add=True)
            stated_folders = complete_hydra_keys(config.hydra, overrides, number)
            values = _resolved(config, shown)
            _expand_names(values, root)
            hydra = read_hydra_keys(config.hydra, multirun, stated_folders)
    typed = {key.lstrip("+") for key, _ in pairs}
    folder_key = "hydra.sweep.dir" if hydra.multirun else "hydra.run.dir"
    require(not {"out", folder_key} <= typed, f"Give out or {folder_key}, not both.")
    if hydra.folder and (not values.get("out") or folder_key in typed):
        values["out"] = hydra.folder
    if config_dir:
        locate_files(values, config_dir)
    return Composed(Config(config.hydra.runtime.choices.experiment, values), hydra)


def compose_settings(
    overrides: list[str], config_dir: Path | None, keys: tuple[str, ...]
) -> "Settings":
    """For a command that runs no experiment, and so heeds only some top-level keys."""
    from toa_cli.experiments.settings import Settings

    for override in overrides:
        key = split_override(override)[0].split(".")[0]
        require(key in keys, f"This command has no use for '{key}'. It takes {', '.join(keys)}.")
    return build(Settings, compose_config(overrides, config_dir).values)


@contextmanager
def _hydra(root: Path, groups: list[str]) -> Iterator[None]:
    """Hydra's state inside the block, and its errors as one line."""
    before = HydraConfig.instance().cfg
    with warnings.catch_warnings(), initialize_config_dir(str(root), "toa", version_base="1.3"):
        warnings.filterwarnings("ignore", ".*Defaults list is missing `_self_`")
        try:
            yield
        except InputError:
            raise
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            if wrong := re.match(
                r"Could not override '([^']+)'\.\s+To append to your config", str(error)
            ):
                known: Any = OmegaConf.to_container(compose("config", groups))
                raise unknown("key", wrong[1], [*GROUPS, *_keys(known)]) from error
            text = str(error) or str(error.__cause__)
            text = re.split(r"\n\s*(?:Config search path|full_key|See https)", text)[0]
            raise InputError(f"In the config: {' '.join(text.split())}") from error
        finally:
            HydraConfig.instance().cfg = before


def _resolved(config: DictConfig, shown: dict[str, str]) -> dict[str, Any]:
    """Every key but Hydra's, with the titles and labels that the command line gave."""
    OmegaConf.register_new_resolver("now", _STARTED.strftime, replace=True)
    HydraConfig.instance().set_config(config)  # for ${hydra:...}
    for key, typed in shown.items():
        text = re.sub(r"""^(['"])(.*)\1$""", r"\2", typed)
        try:
            OmegaConf.update(config, key, text, force_add=True)
            OmegaConf.select(config, key)
        except OmegaConfBaseException:  # LaTeX, not an interpolation
            OmegaConf.update(config, key, re.sub(r"(\\*)\$\{", r"\1\1\\${", text), force_add=True)
    return {str(key): _plain(config[key]) for key in config if key != "hydra"}


def _expand_names(values: dict[str, Any], root: Path) -> None:
    """Put in the keys of the arrays and data sets that conditions name, and of the detectors."""

    def keys_of(group: str, name: str) -> dict[str, Any]:
        return _plain(compose("config", [_group_override(group, name, root)])[group])

    conditions = values["conditions"].values() if isinstance(values["conditions"], dict) else ()
    for changes in (changes for changes in conditions if isinstance(changes, dict)):
        if isinstance(name := changes.get("array"), str):
            changes["array"] = keys_of("array", _DEFAULT_ARRAY) | keys_of("array", name)
        if isinstance(name := changes.get("dataset"), str):
            changes["dataset"] = keys_of("dataset", name)
    if values["kind"] == "chain" and isinstance(values["methods"], dict):
        named = values["detector"] if isinstance(values["detector"], list) else [values["detector"]]
        for name in map(str, named):
            if name in options("methods", root) and name not in _OWN_DETECTORS:
                values["methods"] = keys_of("methods", name) | values["methods"]


def _plain(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _keys(values: dict, prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from _keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def _group_override(group: str, value: str, root: Path) -> str:
    names = [name.strip(" '\"") for name in value.strip("[]").split(",")]
    for name in names:
        if name not in options(group, root):
            require(
                group != "dataset" or not Path(name).exists() or not name,
                f"For a file or a folder, use dataset.path={name}.",
            )
            raise unknown(group.removesuffix("s"), name, options(group, root))
    require(group == "methods" or len(names) == 1, f"Give one {group}, or sweep with -m.")
    quoted = ",".join(f"'{name}'" for name in names)
    return f"{group}=[{quoted}]" if group == "methods" else f"{group}={quoted}"
