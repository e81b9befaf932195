"""Whether the measurements can fit the anchors' geometry, and if not, why.

The error model would absorb a wrong unit, sign or label as noise and offsets. So first a sample of
epochs is fitted as it stands and under each likely mistake, and the fits are compared by a
likelihood ratio. Errors repeat at one place, so each place counts once.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from toa_cli.positioning.likelihood import ErrorModel, Likelihood
from toa_cli.positioning.links import REAL, LinkTerms
from toa_cli.positioning.offsets import place_weights
from toa_cli.positioning.starts import best_fit, subset_starts

log = logging.getLogger(__name__)
_EPOCHS, _FIT_STEPS = 24, 3
_UNITS_M = {"feet": 0.3048, "inches": 0.0254, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_OTHER_FACTORS = (0.1, 0.7, 1.4, 2, 10)
_MOST_TO_SWAP = 6  # among more anchors, the others outvote a swapped pair
# A hypothesis must shrink the residuals by this factor, and gain this much log-likelihood.
_MISTAKE, _DELAY = (2.0, 9.0), (1.3, 2.5)
_LARGEST_OFFSETS, _TIGHT_FIT = 0.1, 0.05  # of the network's size, and of those offsets
_WRONG_SCALE = "a unit or the speed is wrong"


def check(links: LinkTerms) -> tuple[LinkTerms, str]:
    """The links without any delay common to all true ranges, and the likely mistake or ""."""
    spare = links.present.sum(axis=(0, 1)) - links.is_unknown.sum(0)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(spare > 0))[:_EPOCHS]
    if not len(chosen):
        return links, ""
    sample, spare = replace(links.select(chosen), bearing=None, bounds=None), spare[chosen]
    delay, pseudo = 0.0, replace(sample, clock=0 * sample.anchor)
    if sample.clock is None:  # a first guess, from the ranges taken as pseudoranges
        delay = np.median(best_fit(pseudo, subset_starts(pseudo))[0][-1])
    plain = [(_WRONG_SCALE, 1, replace(sample, range=sample.range - one)) for one in (0, delay)]
    causes, factors, variants = zip(*plain, *_mistakes(sample), strict=True)
    together = replace(
        sample.select(np.tile(np.arange(len(sample)), len(causes))),
        range=np.concatenate([one.range for one in variants], axis=-1),
        position=np.concatenate([one.position for one in variants], axis=-1),
    )
    state, misfit = best_fit(together, subset_starts(together))
    jacobian = np.log(np.abs(factors))[:, None] * spare  # or smaller units would always fit better
    misfit = misfit.reshape(len(causes), -1) - jacobian
    best, states = misfit.sum(1).argmin(), np.split(state, len(causes), axis=-1)
    # Anchors that are far too widely spaced make all places seem one.
    counted = [best] if factors[best] > 3 or best == 1 else [0, best]
    weight = min((place_weights(sample, states[at]) for at in counted), key=sum)
    freedom = weight @ spare

    def regress(at: int, *terms: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood gained by that variant with these terms, and their coefficients."""
        fitted, coefficients = _regress(variants[at], states[at], np.concatenate(terms))
        gain = weight @ (misfit[0] - fitted + jacobian[at])
        return gain * max(1 - len(coefficients) / freedom, 0), coefficients

    def is_clear(gain: float, factor: float, least: float) -> bool:
        return gain > max(freedom * np.log(factor), least)

    common, own = sample.present[None], np.equal.outer(np.unique(sample.anchor), sample.anchor)
    by_delay, (more,) = regress(1, common) if sample.clock is None else (0.0, [0.0])
    if best > 1 and abs(delay + more) > _LARGEST_OFFSETS:  # it would stand in for the mistake
        by_delay = 0.0
    by_scale, (_, excess) = regress(best, common, variants[best].range[None])
    by_scale += freedom * np.log(np.clip(1 - excess, 1e-9, 1))
    gain, cause = max(
        (weight @ (misfit[0] - misfit[best]) * (1 - 1 / freedom), causes[best]),
        (by_scale, causes[best] if abs(excess) < 0.05 else _WRONG_SCALE),
        (regress(0, own, own * chosen / len(links))[0], "the anchors' clocks drift apart"),
    )
    if is_clear(gain - max(by_delay, regress(0, own)[0], 0), *_MISTAKE):
        return links, cause
    if is_clear(by_delay, *_DELAY):
        delay += more
        log.info("Took %.3g m off all ranges, as the radios' delay.", delay * links.unit_m)
        return replace(links, range=links.range - REAL(delay)), ""
    return links, ""


def check_offsets(links: LinkTerms, model: ErrorModel) -> str:
    """Any other mistake shows as learned offsets that are huge, and still leave a loose fit."""
    size = max(model.offsets.spread, np.median(np.abs(Likelihood(links, model).offsets[0])))
    absorbing = _LARGEST_OFFSETS < size < model.range_error / _TIGHT_FIT
    return "the anchors' names, places or delays are wrong" if absorbing else ""


def _mistakes(links: LinkTerms) -> Iterator[tuple[str, float, LinkTerms]]:
    """What may be wrong, the factor on the lengths that undoes it, and the links without it."""
    scalings = [(_WRONG_SCALE, factor) for factor in _OTHER_FACTORS]
    scalings.append(("the lengths are for the round trip", 0.5))
    for unit, metres in _UNITS_M.items():
        scalings.append((f"the anchors' coordinates are in {unit}", 1 / metres))
        scalings.append((f"the measured lengths are in {unit}", metres))
    if links.clock is not None:
        scalings.append(("the differences or times have the opposite sign", -1))
    for cause, factor in scalings:
        yield cause, factor, replace(links, range=links.range * REAL(factor))
    if links.earth and abs(links.earth.longitude_deg) < 90:
        origin = links.origin_m[:, None, None]
        points = links.earth.with_degrees_swapped(origin + links.unit_m * links.position)
        position = REAL((points - origin) / links.unit_m)
        yield "latitude and longitude are swapped", 1, replace(links, position=position)
    anchors = np.unique(links.anchor[links.present])
    for pair in combinations(anchors, 2) if len(anchors) <= _MOST_TO_SWAP else ():
        in_pair = np.isin(links.anchor, pair) & links.present
        in_pair &= in_pair.sum(0) == 2
        swapped = np.where(in_pair, (links.range * in_pair).sum(0) - links.range, links.range)
        cause = "the anchors in rows {} and {} of their table are swapped".format(*np.add(pair, 1))
        yield cause, 1, replace(links, range=swapped)


def _regress(
    links: LinkTerms, state: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's misfit, and the coefficients, once a robust fit of these terms (count, links, 1,
    epochs) is taken from the ranges. The positions are eliminated by variable projection.
    """
    coefficients, corrected = np.zeros(len(terms)), links
    for _ in range(_FIT_STEPS):
        geometry = corrected.geometry(state)
        sizes = np.abs(geometry.residual)
        scale = np.quantile(sizes.max(0, where=links.present, initial=1e-6), 0.4)
        root_weight = links.present / np.hypot(1, sizes / scale)  # Cauchy's
        jacobian = (links.jacobian(state, geometry) * root_weight)[:, :, 0].T
        columns = (np.r_[[geometry.residual], terms] * root_weight)[:, :, 0].T
        left = np.concatenate(columns - jacobian @ (np.linalg.pinv(jacobian, 1e-4) @ columns))
        coefficients += np.linalg.lstsq(left[:, 1:], left[:, 0], 1e-3)[0]
        corrected = replace(links, range=links.range - REAL(np.tensordot(coefficients, terms, 1)))
        state, misfit = best_fit(corrected, subset_starts(corrected))
    return misfit, coefficients
