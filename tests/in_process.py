"""Running an experiment's jobs in the test's own process."""

import pandas as pd

from toa_cli.runs.job import pack, run_shard
from toa_cli.runs.runner import Trials


class InProcess:
    """A runner that stores nothing."""

    def __init__(self):
        self.stages = {}

    def run(self, stage, job, trials):
        self.stages[stage] = Trials(pd.DataFrame(job.cells()), run_shard(pack(job), 0, trials))
        return self.stages[stage]
