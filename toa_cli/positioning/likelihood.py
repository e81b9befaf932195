"""How likely a link's measurement is, given the tag's position.

A link is one of three kinds:

- *direct*: its range and direction have Student-t errors;
- *blocked* (non-line-of-sight): its range is too long, and its direction says little. If it went
  through or grazed the obstacle, the excess is likeliest near zero (a Lomax density). If it came by
  a detour, the excess is never small (a beta prime density). Long links are blocked more often, as
  are those with a large stated error; how much more often is learned;
- a *blunder*, such as a false detection, with any range and any direction.

Lengths are in the units of `LinkTerms`, and angles in radians.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.special import beta

from toa_cli.positioning.links import REAL, Geometry, LinkTerms

# One number, or one for each epoch when several models are tried in one batch.
Parameter: TypeAlias = float | np.ndarray

SMALLEST_ERROR = 2e-6  # some ten times the rounding of float32
_STUDENT_PEAK = 0.3796  # of Student's t density with 5 degrees of freedom
_BLUNDER_SCALE = 0.3  # of a Cauchy density
# A blocked link comes from any direction with this probability, and else with this angular error.
_ANY_DIRECTION_IF_BLOCKED, _BLOCKED_ANGLE_ERROR = 0.3, np.full((2, 1, 1, 1), 0.5, REAL)


@dataclass(frozen=True)
class Offsets:
    """The anchors' own offsets of range, azimuth and elevation."""

    mean: Any = 0.0  # (3, anchors)
    spread: float = 0.0  # the standard deviation of the ranges' offsets; 0 until they are learned
    variance: Any = (0.0, 0.0, 0.0)  # of independent errors that would move a fix as much as theirs
    delay_variance: float = 0.0  # of the offset common to all true ranges


@dataclass(frozen=True)
class ErrorModel:
    """The sizes of the errors and the odds of each kind of link. Arrays are (anchors,)."""

    range_error: Parameter  # of a direct link, beyond its stated error
    azimuth_error: Parameter
    elevation_error: Parameter
    excess: Parameter  # the scale of a blocked link's extra range
    blocked_log_odds: Parameter  # for a link of half the network's size
    detour: Parameter = 0.1  # the same for a link that came by a detour
    detour_share: float = 0.5  # of blocked links
    stated_factor: float = 1.0  # multiplies the stated range errors
    stated_angle_factor: float = 1.0
    odds_by_distance: float = 0.0  # the odds of being blocked grow as this power of the distance
    odds_by_stated_error: float = 0.0  # and as this power of the stated error over its median
    wrong_direction_share: float = 0.05  # of direct links
    blunder_share: np.ndarray | float = 0.005  # by anchor
    anchor_log_odds: np.ndarray | float = 0.0  # added to `blocked_log_odds`
    offsets: Offsets = field(default_factory=Offsets)

    def in_clutter(self) -> "ErrorModel":
        """The model for a tag among obstacles, which block more of its links and for longer.

        Links are not blocked independently. Without this case, a tag whose links are all very late
        would be moved to wherever they seem less so. The factors were chosen in one traced hall.
        """
        return replace(
            self,
            excess=2.5 * self.excess,
            detour=2.5 * self.detour,
            blocked_log_odds=self.blocked_log_odds + 2,
        )


@dataclass(frozen=True)
class Terms:
    """The likelihood's parts at some states. Arrays are (..., links, points, epochs)."""

    geometry: Geometry
    residual: np.ndarray  # of the range, with the anchor's offset removed
    angle_residual: np.ndarray | None  # (2, ...) measured less predicted azimuth and elevation
    log_likelihood: np.ndarray  # (points, epochs)
    direct: np.ndarray  # this kind's part of `total`
    blocked: np.ndarray
    total: np.ndarray
    by_detour: np.ndarray | float = 0.0  # the share of `blocked` that detours give
    right_direction: np.ndarray | float = 1.0  # the share of `direct` with a true direction


@dataclass(frozen=True)
class Likelihood:
    """An error model applied to a batch of links."""

    links: LinkTerms
    model: ErrorModel
    blur: np.ndarray | float = 0.0  # (points, epochs): a further error, which widens each peak
    with_doubt: bool = False  # whether the offsets' errors widen it too, as they must for a radius

    def blurred(self, blur: np.ndarray | float) -> "Likelihood":
        """The same with wider peaks."""
        return replace(self, blur=blur)

    @cached_property
    def range_error(self) -> np.ndarray:
        """(links, 1, epochs): the scale of each link's error if it is direct."""
        model, doubt = self.model, self.with_doubt * self.model.offsets.variance[0]
        variance = model.stated_factor**2 * self.links.stated_variance + model.range_error**2
        variance = variance + self.links.rounding**2 + doubt + self.blur**2
        return np.sqrt(variance + SMALLEST_ERROR**2).astype(REAL)

    @cached_property
    def angle_error(self) -> np.ndarray:
        """(2, links, 1, epochs): the same for azimuth and elevation."""
        model, stated = self.model, self.links.stated_angle_variance
        stated = model.stated_angle_factor**2 * stated + 4 * self.blur**2
        variance = np.stack([stated + model.azimuth_error**2, stated + model.elevation_error**2])
        variance = variance + self.with_doubt * np.reshape(model.offsets.variance[1:], (2, 1, 1, 1))
        return np.sqrt(variance + (5 * SMALLEST_ERROR) ** 2).astype(REAL)

    @cached_property
    def typical_error(self) -> np.ndarray:
        """(1, epochs): the geometric mean of an epoch's range errors."""
        present = self.links.present
        count = np.maximum(present.sum(0, dtype=REAL), 1)
        return np.exp((np.log(self.range_error) * present).sum(0) / count)

    @cached_property
    def excess(self) -> np.ndarray:
        """The excess's scale. Within a few errors of zero it would be mere noise."""
        return np.hypot(self.model.excess, 2 * self.range_error).astype(REAL)

    @cached_property
    def detour(self) -> np.ndarray:
        """The detours' scale, likewise."""
        return np.hypot(self.model.detour, 4 * self.range_error).astype(REAL)

    @cached_property
    def offsets(self) -> np.ndarray:
        """(3, links, 1, epochs): those of each link's anchor."""
        return self._by_link(np.broadcast_to(self.model.offsets.mean, (3, self.links.anchors)))

    def residuals(self, geometry: Geometry) -> tuple[np.ndarray, np.ndarray | None]:
        """The range's and the angles' residuals, without what the model has learned of them."""
        residual = geometry.residual - self.offsets[0]
        if geometry.bearing is None:
            return residual, None
        angles = -geometry.bearing[:2] - self.offsets[1:] * self.links.has_angle
        # The sine of the angle is also small for a point behind the measured direction.
        angles[0] += np.copysign(np.minimum(geometry.bearing[2], 0) * 3, angles[0])
        return residual, angles

    def terms(self, state: np.ndarray) -> Terms:
        """Evaluate the likelihood at states (unknowns, points, epochs)."""
        geometry = self.links.geometry(state)
        residual, angles = self.residuals(geometry)
        scaled = residual / self.range_error
        direct = _inverse_cube(5 + scaled * scaled)  # Student's t with 5 degrees of freedom
        direct *= 5**3 * _STUDENT_PEAK / self.range_error
        by_detour = self._detour_density(residual)
        blocked = self._grazing_density(residual, scaled) + by_detour
        by_detour /= blocked + REAL(1e-30)
        right_direction = 1.0
        if angles is not None:
            wrong, squares = REAL(self.model.wrong_direction_share), angles * angles
            right = (1 - wrong) * self._direction_density(squares, self.angle_error)
            near = self._direction_density(squares, _BLOCKED_ANGLE_ERROR)
            direct *= right + wrong
            blocked *= (1 - _ANY_DIRECTION_IF_BLOCKED) * near + _ANY_DIRECTION_IF_BLOCKED
            right_direction = right / (right + wrong)
        odds, power = self._odds, REAL(self.model.odds_by_distance)
        if power:
            odds = odds * np.exp(power * log_distance(geometry.distance))
        blunder_share = self._by_link(self.model.blunder_share)
        direct_share = (1 - blunder_share) / (1 + odds)
        direct *= direct_share
        blocked *= odds * direct_share
        total = blunder_share * REAL(_BLUNDER_SCALE / np.pi) / (_BLUNDER_SCALE**2 + residual**2)
        total += direct + blocked
        log_likelihood = (np.log(total) * self.links.present).sum(0)
        kinds = direct, blocked, total, by_detour, right_direction
        return Terms(geometry, residual, angles, log_likelihood, *kinds)

    def slopes(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """The score and the IRLS weight of each measured value, in the order of `Links.jacobian`.

        Each kind of link counts by its responsibility.
        """
        share = self.links.present / terms.total
        direct, blocked = terms.direct * share, terms.blocked * share
        error, residual = self.range_error, terms.residual
        scaled = residual / error
        weight = direct * 6 / ((5 + scaled * scaled) * error**2)
        edge, tail = np.tanh(scaled), 3 / (2 * self.excess + np.abs(residual))
        detour = blocked * terms.by_detour
        blocked -= detour
        late = np.maximum(residual, 0) + error
        score = weight * residual + blocked * (np.copysign(tail, residual) - (1 - edge) / error)
        score += detour * (8 / (late + 2 * self.detour) - 2 / late)
        weight += detour * 2 / late**2
        weight += blocked * ((1 - edge) / error**2 + tail * tail)
        if terms.angle_residual is None:
            return score, weight
        squares = ((terms.angle_residual / self.angle_error) ** 2).sum(0)
        right = direct * terms.right_direction * 6 / (REAL(5) - self.links.has_angle[1] + squares)
        angle_weight = right * self.links.has_angle / self.angle_error**2
        return np.r_[score, *angle_weight * terms.angle_residual], np.r_[weight, *angle_weight]

    def _grazing_density(self, residual: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        """A Lomax density of shape 2, times its share of the blocked links."""
        density = _inverse_cube(2 * self.excess + np.abs(residual))
        density *= np.tanh(scaled) + 1  # noise softens the edge at zero excess
        density *= 4 * self.excess**2 * REAL(1 - self.model.detour_share)
        return density

    def _detour_density(self, residual: np.ndarray) -> np.ndarray:
        """A beta prime density with the shapes 3 and 5, times its share of the blocked links."""
        late = np.maximum(residual, 0)
        inverse = 1 / (late + 2 * self.detour)
        density = np.square(late * np.square(inverse * inverse) * (4 * self.detour**2))
        density *= 2 * self.detour * REAL(self.model.detour_share / beta(3, 5))
        return density

    def _direction_density(self, squares: np.ndarray, error: np.ndarray) -> np.ndarray:
        """A Student-t density of one or two angles, over that of a uniform direction."""
        has_azimuth, has_elevation = self.links.has_angle
        azimuth_only = np.where(has_azimuth, 2 * np.pi * _STUDENT_PEAK / error[0], 1)
        peak = np.where(has_elevation, 2 / (error[0] * error[1]), azimuth_only)
        scales = 1 / (error**2 * (REAL(5) - has_elevation))  # so that both tails fall as a cube
        return peak * _inverse_cube(1 + squares[0] * scales[0] + squares[1] * scales[1])

    @cached_property
    def _odds(self) -> np.ndarray:
        model = self.model
        by_error = model.odds_by_stated_error * self.links.stated_level
        log_odds = model.blocked_log_odds + self._by_link(model.anchor_log_odds) + by_error
        return np.exp(log_odds).astype(REAL)

    def _by_link(self, by_anchor: np.ndarray | float) -> np.ndarray:
        values = np.asarray(by_anchor, REAL)
        return values[..., self.links.anchor] if values.ndim else values


def log_distance(distance: np.ndarray) -> np.ndarray:
    """The logarithm of a distance over half the network's size, kept finite at an anchor."""
    return np.log(2 * distance + 0.02)


def _inverse_cube(values: np.ndarray) -> np.ndarray:
    inverse = 1 / values
    return inverse * inverse * inverse
