# @package _global_
# Detection rate and error of the whole chain, from capture to arrival.
defaults:
  - override /methods: [posterior, paths, whitened, glrt]

kind: chain
title: "Detection and fine estimation together"
detector: [whitened, glrt, tdnc]
trials: 1000
pilot_trials: 500
shard_size: 20
snr_db: 20
sir_db: [-20, -10, 0, 10, 20, .inf]
capture:
  lead_in: 60
  tail: 30
