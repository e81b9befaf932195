"""The default method: a distribution of the first delay, for any waveform, array and radio."""

from toa_cli.estimators.posterior.distribution import MAX_DOUBT, FirstDelay
from toa_cli.estimators.posterior.features import Instrument
from toa_cli.estimators.posterior.method import Posterior

__all__ = ["MAX_DOUBT", "FirstDelay", "Instrument", "Posterior"]
