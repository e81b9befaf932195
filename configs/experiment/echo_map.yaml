# @package _global_
# Where rank and SNR help the GLRT, against the delay and the level of one echo.
defaults:
  - override /dataset: two_ray

kind: accuracy
title: "Where rank and SNR help: one echo"
plot: echo-map
trials: 400
rank: [4, 16]
snr_db: [10, 30]
dataset:
  links: 2000
conditions:
  0.5 ns, 0 dB: {dataset: {echo_delay_ns: 0.5, echo_db: 0}}
  1 ns, 0 dB: {dataset: {echo_delay_ns: 1, echo_db: 0}}
  2 ns, 0 dB: {dataset: {echo_delay_ns: 2, echo_db: 0}}
  3 ns, 0 dB: {dataset: {echo_delay_ns: 3, echo_db: 0}}
  5 ns, 0 dB: {dataset: {echo_delay_ns: 5, echo_db: 0}}
  10 ns, 0 dB: {dataset: {echo_delay_ns: 10, echo_db: 0}}
  20 ns, 0 dB: {dataset: {echo_delay_ns: 20, echo_db: 0}}
  0.5 ns, -10 dB: {dataset: {echo_delay_ns: 0.5, echo_db: -10}}
  1 ns, -10 dB: {dataset: {echo_delay_ns: 1, echo_db: -10}}
  2 ns, -10 dB: {dataset: {echo_delay_ns: 2, echo_db: -10}}
  3 ns, -10 dB: {dataset: {echo_delay_ns: 3, echo_db: -10}}
  5 ns, -10 dB: {dataset: {echo_delay_ns: 5, echo_db: -10}}
  10 ns, -10 dB: {dataset: {echo_delay_ns: 10, echo_db: -10}}
  20 ns, -10 dB: {dataset: {echo_delay_ns: 20, echo_db: -10}}
  0.5 ns, -20 dB: {dataset: {echo_delay_ns: 0.5, echo_db: -20}}
  1 ns, -20 dB: {dataset: {echo_delay_ns: 1, echo_db: -20}}
  2 ns, -20 dB: {dataset: {echo_delay_ns: 2, echo_db: -20}}
  3 ns, -20 dB: {dataset: {echo_delay_ns: 3, echo_db: -20}}
  5 ns, -20 dB: {dataset: {echo_delay_ns: 5, echo_db: -20}}
  10 ns, -20 dB: {dataset: {echo_delay_ns: 10, echo_db: -20}}
  20 ns, -20 dB: {dataset: {echo_delay_ns: 20, echo_db: -20}}
