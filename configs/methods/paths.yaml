# The first of several fitted paths, with a standard error; needs no geometry. Fine.
paths:
  _target_: toa_cli.estimators.paths.Paths
  max_paths: 12
