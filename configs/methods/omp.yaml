# Orthogonal matching pursuit over delays. Fine.
omp:
  _target_: toa_cli.estimators.omp.Omp
  cells: 10
  floor_db: 20
