# Bliss and Parker's multi-tap GLRT. Coarse and fine.
bliss-parker:
  _target_: toa_cli.estimators.bliss_parker.BlissParker
  taps: 3
