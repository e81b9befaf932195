# A ray-traced assembly hall with every link to its eight arrays, half of them blocked.
defaults:
  - factory
  - _self_

path: assembly
