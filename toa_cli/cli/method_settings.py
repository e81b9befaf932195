"""The settings of a command that takes `--method`, which may name a user's own."""

from pathlib import Path

from toa_cli.config.compose import compose_settings
from toa_cli.experiments.settings import Settings
from toa_cli.support.catalog import options, user_options
from toa_cli.support.errors import require, unknown


def compose_method_settings(
    method: str, overrides: list[str], config_dir: Path | None, keys: tuple[str, ...]
) -> Settings:
    """With that method's entry as the only one, found as `toa run` would find it."""
    known = options("methods") | (user_options("methods", config_dir) if config_dir else {})
    name = method if method in known else method.lower()
    if name not in known:
        raise unknown("method", method, known)
    require(
        not any(word.startswith("methods=") for word in overrides),
        "This command has no use for 'methods'. Choose one with --method.",
    )
    settings = compose_settings([*overrides, f"methods=[{name}]"], config_dir, (*keys, "methods"))
    count = len(settings.methods)
    require(count == 1, f"{known[name]} must define one method, not {count}.")
    return settings
