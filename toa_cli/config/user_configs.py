"""A user's config folder, laid beside the packaged configs in the form that Hydra needs."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from toa_cli.support.catalog import CONFIGS, GROUPS, options, user_options
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)

_MAX_CONFIG_BYTES = 2**20
_GLOBAL = "# @package _global_\n"
# Keys that say which one it is. The others only tune whichever is chosen.
_CHOOSING = {
    "dataset": {"path", "model"},
    "array": {"columns", "rows", "positions"},
    "signal": {"family", "length", "path"},
}


@contextmanager
def config_root(config_dir: Path | None, chosen: dict[str, str]) -> Iterator[Path]:
    """A folder of all configs, as clean UTF-8. `chosen` has the command line's GROUP=NAME."""
    if config_dir is None:
        yield CONFIGS.resolve()
        return
    mine = {group: user_options(group, config_dir) for group in GROUPS}
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for group in GROUPS:
            (root / group).mkdir()
            for path in options(group).values():
                shutil.copyfile(path, root / group / path.name)
            for name, path in mine[group].items():
                text = _checked_text(path)
                if group == "experiment":
                    text = _experiment(path, text, chosen, mine)
                (root / group / f"{name}.yaml").write_text(text, encoding="utf-8")
        shutil.copyfile(CONFIGS / "config.yaml", root / "config.yaml")
        yield root


def locate_files(values: dict[str, Any], config_dir: Path) -> None:
    """A method's file may stand in the config folder, or be relative to the current one."""
    methods = values["methods"]
    for entry in methods.values() if isinstance(methods, dict) else ():
        if isinstance(entry, dict) and isinstance(entry.get("file"), str):
            places = (config_dir, config_dir / "methods", Path())
            found = {p.resolve(): p for place in places if (p := place / entry["file"]).is_file()}
            require(
                len(found) < 2,
                f"{entry['file']} could be {' or '.join(map(str, found))}. Give its full path.",
            )
            entry["file"] = str(next(iter(found.values()), entry["file"]))


def _checked_text(path: Path) -> str:
    text = read_text(path, _MAX_CONFIG_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    try:
        content = yaml.safe_load(text)
    except yaml.YAMLError as error:
        reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise InputError(f"{path} is not valid YAML: {reason}") from error
    require(isinstance(content, dict | None), f"{path} must hold keys and their values.")
    return text


def _experiment(
    path: Path, text: str, chosen: dict[str, str], mine: dict[str, dict[str, Path]]
) -> str:
    """GROUP: NAME chooses as it does on the command line, which has the last word."""
    text = text if "@package" in text else _GLOBAL + text
    try:
        content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except (OmegaConfBaseException, yaml.YAMLError):
        return text  # Hydra says what is wrong, if this experiment is the one to run
    before, running = set(content), path.stem == chosen.get("experiment")
    for group in ("methods", *_CHOOSING):
        inline = content.get(group)
        names = [inline] if isinstance(inline, str) and "${" not in inline else inline
        if isinstance(names, list) and (group == "methods" or isinstance(inline, str)):
            known = [*options(group), *mine[group]]
            if running and (wrong := [name for name in names if name not in known]):
                raise unknown(f"{group.removesuffix('s')} in {path}:", wrong[0], known)
            key = f"override /{group}"
            others = [d for d in content.get("defaults") or () if d == str(d) or key not in d]
            content["defaults"] = [*others, {key: names if group == "methods" else inline}]
            del content[group]
        elif isinstance(inline, dict) and group in chosen and group in _CHOOSING:
            file = mine[group].get(chosen[group])
            stated = yaml.safe_load(_checked_text(file)) or () if file else ()
            if inline.keys() & {*_CHOOSING[group], *stated}:
                del content[group]
                if running:
                    keys = ", ".join(f"{group}.{key}" for key in inline)
                    log.info("%s=%s replaces %s of %s.", group, chosen[group], keys, path)
    return text if before <= set(content) else _GLOBAL + OmegaConf.to_yaml(content)
