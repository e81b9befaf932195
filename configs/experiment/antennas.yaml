# @package _global_
# A sweep: timing error against the number of antennas.
defaults:
  - override /methods: [glrt, fdnc, paths, posterior]

title: Timing error against antennas
trials: 500
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      array.columns: 1,2,4,8,16
