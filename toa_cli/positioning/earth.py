"""Local coordinates on the WGS 84 ellipsoid.

A place is (east, north, height): its first two coordinates in the plane that touches the
ellipsoid at an origin, and its height above the ellipsoid. A point is (east, north, up), which is
Cartesian. The two differ because the ground falls away below that plane.
"""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


@dataclass(frozen=True)
class EarthFrame:
    """An origin on the ellipsoid, and whether signals follow the surface or a straight line."""

    latitude_deg: float
    longitude_deg: float
    along_surface: bool = False
    lowest_m: float = -np.inf  # the least height of a tag

    @classmethod
    def around(cls, latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> "EarthFrame":
        """The frame whose origin is amid these places, also across the date line."""
        x, y, z = map(np.mean, pymap3d.enu2uvw(0, 0, 1, latitude_deg, longitude_deg))
        latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return cls(float(latitude), float(longitude))

    @property
    def radius_m(self) -> float:
        """The prime vertical radius of curvature at the origin."""
        sine = np.sin(np.radians(self.latitude_deg))
        return float(_WGS84.semimajor_axis / np.sqrt(1 - (_WGS84.eccentricity * sine) ** 2))

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        """That of the ground, in 1/m, along chords with these unit vectors (3, ...)."""
        latitude = math.radians(self.latitude_deg)
        polar = direction[1] * math.cos(latitude) + direction[2] * math.sin(latitude)
        return (1 + polar**2 / float(_WGS84.eccentricity**-2 - 1)) / self.radius_m

    def covers(self, latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
        """Whether each place is within 45 degrees of the origin, where the frame works well."""
        upward = pymap3d.enu2uvw(0, 0, 1, latitude_deg, longitude_deg)
        return pymap3d.uvw2enu(*upward, self.latitude_deg, self.longitude_deg)[2] > np.sqrt(0.5)

    def is_over_horizon(self, anchors: np.ndarray, height_m: float) -> bool:
        """Whether a tag at the origin and this height is out of sight of most of these places."""
        tag, anchor = (np.sqrt(2 * self.radius_m * np.abs(h)) for h in (height_m, anchors[:, 2]))
        return bool(np.mean(np.hypot(anchors[:, 0], anchors[:, 1]) > tag + anchor) > 0.5)

    def places(
        self, latitude_deg: np.ndarray, longitude_deg: np.ndarray, height_m: np.ndarray
    ) -> np.ndarray:
        """(..., 3) east, north and height in metres."""
        east, north, _ = pymap3d.geodetic2enu(latitude_deg, longitude_deg, height_m, *self._origin)
        return np.stack([east, north, height_m], axis=-1)

    def latitude_longitude(self, places: np.ndarray) -> np.ndarray:
        """(places, 2) in degrees, for (places, 3). A place that is NaN stays so."""
        degrees, known = np.full((len(places), 2), np.nan), np.isfinite(places).all(axis=1)
        if known.any():
            east, north, height = places[known].T
            up = self.up(east, north, height)
            degrees[known] = np.column_stack(
                pymap3d.enu2geodetic(east, north, up, *self._origin)[:2]
            )
        return degrees

    def up(self, east: np.ndarray, north: np.ndarray, height: np.ndarray) -> np.ndarray:
        """The Cartesian third coordinate of a place.

        It lies on the ellipsoid whose two axes are longer by the height, which is true to 1.5 mm
        for each kilometre of height.
        """
        sine, cosine = np.sin(np.radians(self.latitude_deg)), np.cos(np.radians(self.latitude_deg))
        from_axis, _, from_equator = pymap3d.geodetic2ecef(self.latitude_deg, 0, 0)
        outward, polar = from_axis - north * sine, from_equator + north * cosine
        major = (_WGS84.semimajor_axis + height) ** -2.0
        minor = (_WGS84.semiminor_axis + height) ** -2.0
        square = cosine**2 * major + sine**2 * minor
        linear = outward * cosine * major + polar * sine * minor
        constant = (outward**2 + east**2) * major + polar**2 * minor - 1
        return (np.sqrt(np.maximum(linear**2 - square * constant, 0)) - linear) / square

    def with_degrees_swapped(self, points: np.ndarray) -> np.ndarray:
        """Points (3, ...) with latitude and longitude exchanged, and moved back to this origin."""
        latitude, longitude, height = pymap3d.enu2geodetic(*points, *self._origin)
        swapped = np.clip(longitude, -90, 90), latitude
        east, north, _ = pymap3d.geodetic2enu(*swapped, height, *self.around(*swapped)._origin)
        return np.stack([east, north, self.up(east, north, height)])

    def level_axes(self, places: np.ndarray) -> np.ndarray:
        """(places, 3, 3): each place's own east, north and up, as rows in this frame."""
        latitude, longitude = self.latitude_longitude(places).T
        fixed = (pymap3d.enu2uvw(*axis, latitude, longitude) for axis in np.eye(3))
        rows = [pymap3d.uvw2enu(*axis, self.latitude_deg, self.longitude_deg) for axis in fixed]
        return np.moveaxis(np.array(rows), -1, 0)

    @property
    def _origin(self) -> tuple[float, float, float]:
        return self.latitude_deg, self.longitude_deg, 0.0
