# Delay-domain root-MUSIC. Fine.
root-music:
  _target_: toa_cli.estimators.root_music.RootMusic
  cells: 10
  floor_db: 20
