"""The maximum-likelihood fit of a window's early paths, which `paths` and `joint` share.

window -> whitening -> problem -> solver -> laplace -> first_delay

A `Problem` says what a path's signature is: `free.py` has one, and `joint` the other.
"""
