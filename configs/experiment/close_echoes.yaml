# @package _global_
# Why Fig. 4 is flat on the factory: Figs. 3 and 4 again, with close echoes removed or added.
defaults:
  - fig4

title: "Why Fig. 4 is flat: the factory with fewer and with more close echoes"
plot: figures
sir_db: [-20, 0, .inf]
conditions:
  as traced: {}
  no floor echo: {dataset: {floor_echo: false}}
  no echo within 2 samples: {dataset: {min_echo_delay_ns: 10}}
  a wall 30 cm behind: {impairments: {wall_behind_m: 0.3}}
