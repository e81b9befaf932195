# The posterior of the first delay under a prior of rooms and radios. The default for recordings.
posterior:
  _target_: toa_cli.estimators.posterior.Posterior
  model: null  # a file from `toa train`
