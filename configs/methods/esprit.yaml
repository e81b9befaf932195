# Delay-domain ESPRIT. Fine.
esprit:
  _target_: toa_cli.estimators.esprit.Esprit
  cells: 10
  floor_db: 20
