"""Command-line overrides, and Hydra's sweep syntax."""

import itertools
import math

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from toa_cli.support.errors import InputError, require

MAX_JOBS = 1000
# Hydra's grammar has no room for spaces, accents or backslashes, so these bypass it.
_ONE_TEXT = ("out", "scheduler", "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_TEXTS = (*_ONE_TEXT, "dataset.path", "dataset.mapping", "signal.path", "partitions")


def split_override(override: str) -> tuple[str, str]:
    """The key and the value."""
    key, equals, value = override.partition("=")
    require(
        key and (equals or key.startswith("~")),
        f"'{override}' is not KEY=VALUE. For example: experiment=fig3 trials=500.",
    )
    return key, value


def literal_text(key: str, value: str) -> bool:
    """Whether the value bypasses Hydra's grammar."""
    if key == "partitions" and (value.isdecimal() or value.startswith(("[", "range("))):
        return False
    if value in ("", "null") or value.startswith(("'", '"')):
        return key.startswith("figure.labels.")
    return key in _TEXTS or is_shown_text(key)


def is_shown_text(key: str) -> bool:
    """Whether the key holds words for a figure, which may have commas and LaTeX in them."""
    return key in ("title", "figure.title") or key.startswith("figure.labels.")


def expand(overrides: list[str], multirun: bool) -> list[tuple[list[str], dict[str, str]]]:
    """Each job's overrides, and those of them that the sweep varies. As in Hydra's sweeper, a
    key's last mention replaces the earlier ones.
    """
    keys = [split_override(override)[0] for override in overrides]
    choices = [_choices(override, multirun) for override in overrides]
    choices = [
        values[-1:] if key.lstrip("+") in [later.lstrip("+") for later in keys[n + 1 :]] else values
        for n, (key, values) in enumerate(zip(keys, choices, strict=True))
    ]
    check_count(math.prod(map(len, choices)))
    return [
        (
            list(job),
            dict(split_override(o) for o, all_ in zip(job, choices, strict=True) if len(all_) > 1),
        )
        for job in itertools.product(*choices)
    ]


def check_count(jobs: int) -> None:
    require(
        1 <= jobs <= MAX_JOBS, f"A sweep takes from 1 to {MAX_JOBS:,} jobs, and this has {jobs:,}."
    )


def _choices(override: str, multirun: bool) -> list[str]:
    key, value = split_override(override)
    if literal_text(key, value) or not value.isascii():
        one_text = key in _ONE_TEXT or is_shown_text(key) or set("[{") & set(value)
        values = value.split(",") if multirun and not one_text else [value]
        return [f"{key}={item}" for item in dict.fromkeys(values)]
    try:
        (parsed,) = OverridesParser.create().parse_overrides([override])
    except HydraException as error:
        raise InputError(f"Cannot read '{override}': {str(error).splitlines()[0]}.") from error
    if not parsed.is_sweep_override():
        return [override]
    require(
        multirun,
        f"'{override}' is a sweep. Add -m to run one job for each value, or write a list as "
        f"{key}=[{value}].",
    )
    require(
        parsed.is_range_sweep() or (parsed.is_choice_sweep() and "glob(" not in value),
        f"'{override}': a sweep takes a list of values or range(), nothing else.",
    )
    values = list(itertools.islice(parsed.sweep_string_iterator(), MAX_JOBS + 1))
    return [f"{key}={item}" for item in dict.fromkeys(values)]
