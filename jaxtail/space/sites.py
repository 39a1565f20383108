"""Named sites, and the Euclidean coordinates that the models work with."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class Sites:
    """Named sites and their positions.

    Attributes:
        names: The sites' names.
        positions: (sites, 2), as given: x and y or, for chord distance, longitude and latitude in degrees.
        distance: "planar" for straight lines in the positions' own units, or "chord" for km through the globe.
        covariates: The other numeric columns of the sites' table, by name, with NaN where a value is missing.
    """

    names: tuple[str, ...]
    positions: np.ndarray
    distance: Literal["planar", "chord"] = "planar"
    covariates: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def unit(self) -> str:
        return "km" if self.distance == "chord" else "the sites' units"

    @property
    def coords(self) -> np.ndarray:
        """Coordinates whose Euclidean distances are the distances between the sites."""
        return self.embed(self.positions)

    def embed(self, positions: np.ndarray) -> np.ndarray:
        """Put other positions in the frame of `coords`.

        Longitudes and latitudes become km east, north and up from the centre of the sites. That is a rotation of the
        globe, so distances are exact chords and an angle is measured from east.

        Args:
            positions: (places, 2), in the form of the sites' own positions.

        Returns:
            (places, 2) for planar distance, or (places, 3) for chord distance.
        """
        if self.distance == "planar":
            return np.asarray(positions, float)
        x, y, z = _unit_vectors(self.positions).mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = _unit_vectors(np.degrees([[lon, lat]]))[0]
        return EARTH_RADIUS_KM * (_unit_vectors(positions) - up) @ np.stack([east, np.cross(up, east), up], 1)


def unwrapped(sites: Sites, beside: Sites | None = None) -> np.ndarray:
    """Positions that stay together across the date line."""
    positions = sites.positions.astype(float)
    if sites.distance == "chord":
        positions[:, 0] -= 360 * np.round((positions[:, 0] - (beside or sites).positions[0, 0]) / 360)
    return positions


def aspect_of(sites: Sites) -> float:
    """How much longer a unit of y is than a unit of x, on the ground."""
    return 1 / max(np.cos(np.radians(sites.positions[:, 1].mean())), 0.05) if sites.distance == "chord" else 1.0


def _unit_vectors(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def coords_of(placed: Any) -> np.ndarray | None:
    """Of a fit or a data set."""
    return None if placed.sites is None else placed.sites.coords
