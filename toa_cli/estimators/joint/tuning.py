"""The priors and thresholds of `joint` that were chosen by trial.

`scripts/tune_joint.py` tries other values. Grid sizes and plain limits stand beside the code that
uses them. Delays are in resolution cells, directions in cosines, and log evidence in nats. The
size of an error is the standard deviation of its prior.

The search for paths overstates the evidence for its own result. So the standard error weights a
rival explanation by exp(-nats behind / temperature), with a temperature above 1.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The fields are grouped by the part of the model that they belong to."""

    # A further path must explain this much. Noise alone reaches about 10.
    new_path_nats: float = 14.0
    # Levenberg-Marquardt takes up to so many steps after each change of the model. While paths are
    # being added, it stops once a step explains less than this share of the residual.
    steps: int = 5
    relative_tolerance: float = 0.1
    # A path's prior energy is this share of the window's early part.
    path_energy: float = 0.5

    # A kind of hardware error must explain this much to be switched on.
    hardware_error_nats: float = 5.0
    # These weigh the priors of one kind of error; the second where a wall or scattering mimics it.
    error_temperature: float = 2.0
    mimicked_error_temperature: float = 5.0
    # These are the sizes of the filter's quadratic term, of each of its other terms, and of the
    # antennas' gain errors and coupling.
    droop: float = 0.02
    ripple: float = 0.002
    antenna_error: float = 0.05
    # The antennas' gains are set free if errors of this size would explain so many times more
    # than a new path.
    worst_antenna_error: float = 0.5
    gain_error_advantage: float = 3.0

    # A fit with a wall has this share of `max_paths`, since each path also has an image.
    wall_paths: float = 0.7
    # An image has this prior size relative to its path, and this prior delay at boresight.
    image_gain: float = 0.4
    image_delay: float = 0.16
    image_delay_spread: float = 0.1
    # A wall must explain this much, and the second amount more if a droop explains the same.
    wall_nats: float = 5.0
    wall_over_droop_nats: float = 15.0
    wall_temperature: float = 6.0
    # A wall is tried if the standard error without one exceeds this.
    wall_trial_error: float = 0.006

    # Scattering is tried if the fit has this many paths.
    scattering_trial_paths: int = 9
    # A cluster has this share of its echo's power, this mean delay and this angular spread.
    diffuse_share: float = 0.4
    diffuse_delay: float = 0.4
    diffuse_angle: float = 0.12
    # A search for paths gains this much in scattering, merely by picking its peaks.
    overfit_nats: float = 60.0
    scattering_temperature: float = 35.0

    # With this probability an echo lies too close behind the first path to be resolved. It has this
    # size relative to that path, and is tried at directions this far apart.
    hidden_chance: float = 0.6
    hidden_gain: float = 0.3
    hidden_angle: float = 0.06

    # The fit may have missed a weak direct path, of this size relative to the strongest path.
    earlier_gain: float = 0.2
    # The prior odds of that are the first value if the path that was timed is by far the strongest.
    # They rise by the second if it is by far weaker than another, in a logistic step of this scale.
    earlier_odds: float = 0.015
    obstructed_odds: float = 1.5
    obstructed_db: float = 2.0
    # The window raises those odds by at most this likelihood ratio.
    earlier_temperature: float = 2.0
    earlier_most_evidence: float = 10.0
    # An earlier path that was fitted, but is not credible, counts as this likelihood ratio.
    rejected_evidence: float = 3.0

    # The models of a wall and of scattering are approximate. If one fits best, their standard
    # errors grow by this factor, and with this probability a filter widened the pulse instead.
    approximate_model_error: float = 1.5
    filter_chance: float = 0.25

    # From this standard error on, the delay is averaged with that of the method `paths`. Its weight
    # is halved if the two lie so many standard errors apart.
    paths_from_error: float = 0.03
    paths_reach: float = 1.5
    # Among scattering, the model's own delay and that average count equally at this standard error.
    resolved_error: float = 0.02

    # The single path and the fit count equally at this ratio of their variances. It is lower with
    # a wall, whose image biases the single path without leaving a residual.
    single_path_ratio: float = 0.6
    single_path_ratio_with_wall: float = 0.005
    # With fewer spatial dimensions free of interference, the single path's residual proves little.
    clear_directions: float = 6.0
    # Each unit of that residual's energy adds this much to its squared bias.
    single_path_bias: float = 0.3
