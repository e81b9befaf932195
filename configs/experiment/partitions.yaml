# @package _global_
# A sweep: timing error against J, about the paper's J_max of 13 at SNR 30 dB.
defaults:
  - override /methods: [glrt]

title: Timing error against the number of sub-intervals
trials: 1000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      partitions: 2,3,5,8,13,21,34
