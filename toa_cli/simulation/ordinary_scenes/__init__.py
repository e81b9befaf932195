"""Seeded, short recordings of everyday signals, each with one burst at a known time."""

from toa_cli.simulation.ordinary_scenes.scene import Conditions, OrdinaryScene, draw_scene

__all__ = ["Conditions", "OrdinaryScene", "draw_scene"]
