"""From a command line to the runs that it asks for."""

import logging
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from toa_cli.config.compose import Composed, compose_job
from toa_cli.config.overrides import check_count, expand
from toa_cli.experiments.config import Config

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SweepJob:
    config: Config
    varied: dict[str, str]
    subfolder: str | None


def plan(overrides: list[str], multirun: bool, config_dir: Path | None) -> Config | list[SweepJob]:
    """One run, or a sweep over the command line's lists and `hydra.sweeper.params`."""

    @cache
    def composed(number: int, *words: str) -> Composed:
        return compose_job(list(words), config_dir, multirun, number)

    # Only a config can ask for a sweep that the command line does not.
    may_sweep = multirun or config_dir or any("hydra.mode" in word for word in overrides)
    typed = expand(overrides, bool(may_sweep))
    first = composed(0, *typed[0][0]).hydra
    if not first.multirun:
        if first.params:
            log.warning("hydra.sweeper.params takes effect only with -m. Running one job.")
        return composed(0, *expand(overrides, False)[0][0]).config
    jobs: list[SweepJob] = []
    for words, varied in typed:
        given = {word.partition("=")[0].lstrip("+~") for word in words}
        params = composed(len(jobs), *words).hydra.params
        sweeps = [f"{key}={value}" for key, value in params.items() if key.lstrip("+") not in given]
        inner = expand(sweeps, True)
        check_count(len(typed) * len(inner))
        for more, also in inner:
            job = composed(len(jobs), *more, *words)
            jobs.append(SweepJob(job.config, also | varied, job.hydra.subfolder))
    return jobs
