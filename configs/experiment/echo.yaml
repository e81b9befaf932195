# @package _global_
# Every fine method's error against the delay of one echo.
defaults:
  - override /methods:
      [glrt, fdnc, whitened, bliss-parker, leading-edge, omp, music, root-music, esprit, jade-mdl,
       paths, joint, posterior]
  - override /dataset: two_ray

kind: accuracy
title: Error against the echo's delay
plot: comparison
trials: 200
snr_db: 20
sir_db: .inf
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      dataset.echo_delay_ns: 0.5,1,2,4,8,16,32
