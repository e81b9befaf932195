"""The priors and thresholds of `joint` that were chosen by trial.

`scripts/tune_joint.py` tries other values. Grid sizes and plain limits stand beside the code that
uses them. Delays are in resolution cells, directions in cosines, and log evidence in nats. The
size of an error is the standard deviation of its prior.

The search for paths overstates the evidence for its own result. So the standard error weights a
rival explanation by exp(-nats behind / temperature), with a temperature above 1.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The search.
    new_path_nats: float = 14.0  # what a further path must explain; noise alone reaches about 10
    steps: int = 5  # of Levenberg-Marquardt, after each change of the model
    relative_tolerance: float = 0.1  # of those steps, while paths are still being added
    path_energy: float = 0.5  # a path's prior energy, as a share of the window's early part

    # The hardware.
    hardware_error_nats: float = 5.0  # what a kind of error must explain to be switched on
    error_temperature: float = 2.0  # between the priors of one kind of error
    mimicked_error_temperature: float = 5.0  # the same where a wall or scattering can mimic it
    droop: float = 0.02  # size of the filter's quadratic term
    ripple: float = 0.002  # size of each of its other terms
    antenna_error: float = 0.05  # size of the gain errors, and of the coupling
    worst_antenna_error: float = 0.5  # that size in the test for gain errors
    gain_error_advantage: float = 3.0  # how much more than a new path they must explain there

    # A wall behind the array.
    wall_paths: float = 0.7  # share of `max_paths` for a fit in which each has an image
    image_gain: float = 0.4  # relative to its path's
    image_delay: float = 0.16  # the prior's mean, at boresight
    image_delay_spread: float = 0.1
    wall_nats: float = 5.0  # what a wall must explain
    wall_over_droop_nats: float = 15.0  # and this much more, if a plain droop explains the same
    wall_temperature: float = 6.0  # between the fits with a wall and without
    wall_trial_error: float = 0.006  # a wall is tried if the standard error exceeds this

    # Diffuse scattering.
    scattering_trial_paths: int = 9  # it is tried if the fit has this many paths
    diffuse_share: float = 0.4  # of an echo's power
    diffuse_delay: float = 0.4  # a cluster's mean delay behind its echo
    diffuse_angle: float = 0.12  # and its spread in direction
    overfit_nats: float = 60.0  # that a search for paths gains in scattering, by picking its peaks
    scattering_temperature: float = 35.0  # between the fits with scattering and without

    # An echo too close behind the first path to be resolved.
    hidden_chance: float = 0.6
    hidden_gain: float = 0.3  # relative to the first path's
    hidden_angle: float = 0.06  # between the directions that it is tried at

    # A weak direct path that the fit has missed, ahead of the one that it takes for the first.
    earlier_gain: float = 0.2  # relative to the strongest path's
    earlier_odds: float = 0.015  # its prior odds if that first path is by far the strongest
    obstructed_odds: float = 0.5  # and what they gain if it is by far weaker than another
    obstructed_db: float = 2.0  # scale of the logistic step between those, at equal strength
    earlier_temperature: float = 2.0
    earlier_most_evidence: float = 3.0  # the largest factor by which the window raises those odds
    rejected_evidence: float = 3.0  # that factor for a path that was fitted but is not credible

    # What widens the first pulse: a wall or scattering, which follow the path, or a filter.
    approximate_model_error: float = 1.5  # factor on the standard errors under the first two
    filter_chance: float = 0.25  # that it was a filter after all, if they fit best

    # The method `paths`, whose fit needs no geometry.
    paths_from_error: float = 0.03  # standard error from which the two delays are averaged
    paths_weight: float = 0.6  # the most that it gets in that average
    paths_reach: float = 1.5  # standard errors of disagreement, at which its weight is halved

    # The estimate of a single path with any signature.
    single_path_ratio: float = 0.6  # its variance over the fit's, at which both count equally
    single_path_ratio_with_wall: float = 0.005  # an image biases it and leaves no residual
    clear_directions: float = 6.0  # with fewer free of interference, its residual proves little
    single_path_bias: float = 0.3  # its squared bias, for each unit of that residual's energy
