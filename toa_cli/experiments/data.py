"""The configured channel set, and trials from it."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.selection import select_links
from toa_cli.experiments.settings import Settings
from toa_cli.model.array import AntennaArray
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.links import stored_array
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import TrialSource
from toa_cli.support.errors import require

log = logging.getLogger(__name__)


class Data:
    """`about` names the set and, once links are selected, says what was dropped."""

    def __init__(self, settings: Settings) -> None:
        self._settings, dataset = settings, settings.dataset
        self.channels = dataset.channels(settings.seed)
        self.about: dict[str, Any] = {"dataset": dataset.name}
        self._stored = stored_array(self.channels)
        self._grid = self._stored.as_grid() if self._stored else None

    def array(self, configured: AntennaArray) -> AntennaArray:
        """The set's own array stands in for the default one. JADE needs a grid to be known."""
        stored = self._grid[0] if self._grid else self._stored
        if stored is None or configured != AntennaArray() or stored.matches(configured):
            return configured
        log.info("%s: using its own array of %d antennas.", self.about["dataset"], stored.antennas)
        return stored

    def links(self, interferers: int) -> np.ndarray:
        """The usable ones. The first selection is reported."""
        dataset = self._settings.dataset
        selection = select_links(
            self.channels, dataset.line_of_sight_only, dataset.field_of_view_deg, interferers
        )
        selection.require_links()
        if "links" not in self.about:
            self.about["links"] = str(selection)
            log.info("%s: %s.", self.about["dataset"], selection)
        return selection.links

    def trials(self, scenario: Scenario, link: int | None = None) -> TrialSource:
        """With no finite SIR no interferer is drawn, so a receiver needs only one link.

        A chosen `link` carries the signal in every trial, even if the selection would drop it.
        """
        scenario, channels = replace(scenario, array=self.array(scenario.array)), self.channels
        if self._grid and scenario.array.positions is None:
            channels = _reordered(channels, self._grid[1])
        _notice_idle_keys(scenario.impairments)
        interferers = 0 if min(self._settings.sir_db) == math.inf else scenario.interference.count
        links = self.links(interferers) if link is None else self._with_link(link, interferers)
        return TrialSource(scenario, channels, links, interferers, self._settings.seed, link)

    def _with_link(self, link: int, interferers: int) -> np.ndarray:
        """That link, and the usable ones of its receiver, from which interferers are drawn."""
        channels, dataset = self.channels, self._settings.dataset
        count = len(channels.receiver)
        require(0 <= link < count, f"link must be from 0 to {count - 1} in this set, not {link}.")
        require(channels.has_paths[link], f"Link {link} has no paths. Choose another.")
        usable = select_links(channels, dataset.line_of_sight_only, dataset.field_of_view_deg).links
        links = np.union1d(usable[channels.receiver[usable] == channels.receiver[link]], link)
        require(
            len(links) > interferers,
            f"The receiver of link {link} has too few other usable links for {interferers} "
            "interferer(s). Choose another link, or an infinite SIR.",
        )
        return links


def _reordered(channels: ChannelSet, order: np.ndarray) -> ChannelSet:
    if (np.diff(order) > 0).all():
        return channels
    return replace(
        channels,
        gain=channels.gain[:, order],
        delay_s=channels.delay_s[:, order] if channels.delay_s.ndim == 3 else channels.delay_s,
        element_positions_m=np.asarray(channels.element_positions_m)[order],
    )


def _notice_idle_keys(impairments: Impairments) -> None:
    """Not an error, since a sweep over the other key may pass through its off value."""
    for name, switch in (
        ("wall_reflection", "wall_behind_m"),
        ("blocked_loss_db", "blocked_share"),
    ):
        if impairments.changed(name) and not impairments.changed(switch):
            log.warning("impairments.%s has no effect without impairments.%s.", name, switch)
