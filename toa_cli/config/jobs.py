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
    """One run of a sweep."""

    config: Config
    varied: dict[str, str]  # the swept keys, with this job's values
    subfolder: str | None  # from hydra.sweep.subdir


def plan(
    overrides: list[str], multirun: bool, config_dir: Path | None, lists_sweep: bool = False
) -> Config | list[SweepJob]:
    """One run, or a sweep over the command line's lists and `hydra.sweeper.params`.

    `multirun` is the command line's -m. With `lists_sweep`, a KEY=A,B implies it.
    """
    typed = expand(overrides, True)
    multirun = multirun or (lists_sweep and len(typed) > 1)

    @cache
    def composed(number: int, *words: str) -> Composed:
        return compose_job(list(words), config_dir, multirun, number)

    first = composed(0, *typed[0][0]).hydra
    if not first.multirun:
        if first.params:
            log.warning("hydra.sweeper.params takes effect only with -m. Running one job.")
        return composed(0, *expand(overrides, False)[0][0]).config
    combinations: list[tuple[list[str], dict[str, str]]] = []
    for words, varied in typed:
        given = {word.partition("=")[0].lstrip("+~") for word in words}
        params = composed(0, *words).hydra.params
        sweeps = [f"{key}={value}" for key, value in params.items() if key.lstrip("+") not in given]
        inner = expand(sweeps, True)
        check_count(len(typed) * len(inner))
        combinations += [([*more, *words], also | varied) for more, also in inner]
    jobs = []
    order = _hydra_order([varied for _, varied in combinations], [*first.params, *typed[0][1]])
    for number, index in enumerate(order):
        words, varied = combinations[index]
        job = composed(number, *words)
        jobs.append(SweepJob(job.config, varied, job.hydra.subfolder))
    return jobs


def _hydra_order(jobs: list[dict[str, str]], keys: list[str]) -> list[int]:
    """The jobs' indices, sorted so that the first key varies slowest and the last one fastest."""
    values = {key: list(dict.fromkeys(job.get(key) for job in jobs)) for key in keys}
    places = [[listed.index(job.get(key)) for key, listed in values.items()] for job in jobs]
    return sorted(range(len(jobs)), key=places.__getitem__)
