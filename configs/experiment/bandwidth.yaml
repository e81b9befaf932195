# @package _global_
# A sweep: timing error against bandwidth, which is the symbol rate.
defaults:
  - override /methods: [glrt, fdnc, paths, posterior]

title: Timing error against bandwidth
trials: 500
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      signal.symbol_rate_hz: 25e6,50e6,100e6,200e6,400e6
