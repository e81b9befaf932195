"""Which subcarrier each value of an OFDM channel estimate belongs to.

Tools leave out the unused subcarriers, and many save the rest in DFT order. Read as an even, rising
sweep, such values have a step in phase, which shows as false early paths. Each usual layout is
therefore scored by the marginal likelihood of the values under uncorrelated scattering.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.responses.wifi import is_sent, phases_at_dc, reported_subcarriers
from toa_cli.signals.algebra import power
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
_EVEN = "evenly spaced subcarriers"
# Log prior odds against a layout: for each way in which it departs from the usual one, and for
# contradicting frequencies that the user listed.
_UNUSUAL, _CONTRADICTS = 5.0, 15.0
_MARGIN = 4.0  # a layout whose log posterior is within this of the best is not ruled out
_BLOCK = 16  # subcarriers that are compared at each edge of the band, and on each side of DC
_MODEL_ERROR = 1e-3  # of a subcarrier's power, which its neighbours can never predict
_ITERATIONS = 6
_ANTENNAS = 8  # that are consulted
_Block = tuple[np.ndarray, np.ndarray]  # (antennas, n) values, and (n, delays) steering vectors


@dataclass(frozen=True, eq=False)
class Layout:
    """The subcarrier of each value, counted from DC."""

    subcarriers: Float[np.ndarray, " n"]
    description: str
    log_prior: float


def inferred_subcarriers(
    snapshots: Sequence[Complex[np.ndarray, "M n"]],
    spacing_hz: float,
    is_listed: bool,
    timed: Callable[[np.ndarray], list[Arrival]],
) -> Float[np.ndarray, " n"]:
    """Those of the most probable layout. `is_listed` says that the user listed the frequencies as
    even and rising. If not, a layout that is not ruled out must give the same delays by `timed`.
    """
    count = snapshots[0].shape[1]
    layouts = list(_layouts(count, spacing_hz, is_listed))
    scores = np.array([layout.log_prior for layout in layouts])
    for snapshot in snapshots:
        scores += [_log_likelihood(snapshot[:_ANTENNAS], one, spacing_hz) for one in layouts]
    best, *rivals = (layouts[i] for i in np.argsort(-scores) if scores[i] > scores.max() - _MARGIN)
    for rival in () if is_listed else rivals:
        require(
            all(map(_agree, timed(best.subcarriers), timed(rival.subcarriers))),
            f"The {count} values could be {best.description} or {rival.description}, and the delay "
            "depends on which. Number them, as in --subcarriers=-28:-1,1:28, or list frequencies.",
        )
    if best.description != _EVEN:
        log.warning("Took the %d values for %s.", count, best.description)
    return best.subcarriers


def _agree(ours: Arrival, rival: Arrival) -> bool:
    """Within two standard errors, if ours is trusted at all."""
    difference_s = abs((ours.delay_seconds or 0) - (rival.delay_seconds or 0))
    return ours.status != "ok" or difference_s <= 2 * (ours.std_error_s or 0)


def _layouts(count: int, spacing_hz: float, is_listed: bool) -> Iterator[Layout]:
    even = np.arange(count) - count // 2
    standard = reported_subcarriers(count, spacing_hz)
    rising = [
        Layout(tones, name, -_UNUSUAL * n) for n, (name, tones) in enumerate(standard.items())
    ]
    rising.append(Layout(even, _EVEN, -_UNUSUAL * bool(standard)))
    if not (standard or count % 2 or is_listed) and is_sent(even, count, spacing_hz).all():
        rising.append(Layout(even + (even >= 0), "subcarriers without the one at DC", -_UNUSUAL))
    for layout in rising:
        in_dft_order = Layout(
            np.fft.ifftshift(layout.subcarriers),
            f"{layout.description} in DFT order",
            layout.log_prior - _UNUSUAL,
        )
        for one in (layout, in_dft_order):
            yield (
                replace(one, log_prior=-_CONTRADICTS * (one.description != _EVEN))
                if is_listed
                else one
            )


def _log_likelihood(values: np.ndarray, layout: Layout, spacing_hz: float) -> float:
    """Of the same columns under every layout: those next to DC or to an edge in either order."""
    count, tones = values.shape[1], layout.subcarriers
    values = values / (np.sqrt(np.median(power(values).mean(0))) or 1)
    known = values.any(axis=0)
    known[[0, count // 2]] = False  # either may be DC, where a receiver leaks its own carrier
    lower, upper = np.split(np.argsort(tones), [count // 2])
    blocks = [lower, upper]  # the first two meet at DC
    if count > 4 * _BLOCK:
        blocks = [lower[-_BLOCK:], upper[:_BLOCK], lower[:_BLOCK], upper[-_BLOCK:]]
    delays = np.linspace(0, 1, 5 * len(blocks[0]), endpoint=False)

    def selected(used: np.ndarray) -> list[_Block]:
        columns = [block[used[block]] for block in blocks]
        return [(values[:, c], np.exp(-2j * np.pi * np.outer(tones[c], delays))) for c in columns]

    sent = is_sent(tones, count, spacing_hz)
    always_sent = selected(known & sent & np.roll(sent, count // 2))
    profile = _delay_profile([block for block in always_sent if len(block[1])], len(delays))

    def of_channel(used: np.ndarray) -> float:
        below, above, *edges = selected(used)
        waves = np.vstack([below[1], above[1]])
        return sum(_log_density(*edge, profile) for edge in edges) + max(
            _log_density(np.hstack([below[0], phase * above[0]]), waves, profile)
            for phase in phases_at_dc(count, spacing_hz)
        )

    if sent.all():
        return of_channel(known)
    unsent = values[:, ~sent]  # zeros, noise or junk, unless the response was simulated
    as_noise = -unsent.size * (np.log(power(unsent).mean() + _MODEL_ERROR) + 1)
    return max(of_channel(known), of_channel(known & sent) + as_noise)


def _delay_profile(blocks: list[_Block], delays: int) -> np.ndarray:
    """The power at each delay, by the iterative adaptive approach (IAA). No block spans DC, so
    the profile favours no layout.
    """
    profile = np.zeros(delays)
    for _ in range(_ITERATIONS):
        previous, profile = profile, np.zeros(delays)
        for values, waves in blocks:
            filters = np.linalg.solve(_covariance(waves, previous), waves)
            gains = values @ filters.conj() / np.vecdot(waves.T, filters.T).real
            profile += power(gains).mean(0) * len(waves) / delays / len(blocks)
    return profile + np.median(profile)  # or chance dips in the noise would count as evidence


def _covariance(waves: np.ndarray, profile: np.ndarray) -> np.ndarray:
    return (waves * profile) @ waves.conj().T + _MODEL_ERROR * np.eye(len(waves))


def _log_density(values: np.ndarray, waves: np.ndarray, profile: np.ndarray) -> float:
    covariance = _covariance(waves, profile)
    misfit = np.vdot(values.T, np.linalg.solve(covariance, values.T)).real
    return -len(values) * np.linalg.slogdet(covariance)[1] - misfit
