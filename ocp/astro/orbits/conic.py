"""A closed orbit as a curve in space, which stays well defined when it is circular or equatorial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.astro.orbits.elements import eccentricity_vector, mean_anomaly, period_s
from ocp.statement import Array

ROUND = 1e-9  # an eccentricity, or an angle in radians, that counts as none


def unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def angle_about(normal: Array, start: Array, end: Array) -> Any:
    """From `start` counterclockwise to `end`, from 0 to 2π. Round-off below zero is no whole turn."""
    angle = np.arctan2((np.cross(start, end) * normal).sum(axis=-1), (start * end).sum(axis=-1))
    return np.where(angle < -ROUND, angle + 2 * np.pi, np.maximum(angle, 0))


@dataclass(frozen=True, eq=False)
class Conic:
    """`apse` points to the perigee, and `normal` along the angular momentum. Places on it are given as directions."""

    mu: float
    p: float
    e: float
    apse: Array
    normal: Array

    @classmethod
    def through(cls, mu: float, state: Array) -> Conic:
        momentum, apse = np.cross(state[:3], state[3:]), eccentricity_vector(mu, state)
        e, normal = float(np.linalg.norm(apse)), unit(momentum)
        apse = unit(apse - normal * (apse @ normal) if e > ROUND else state[:3])
        return cls(mu, float(momentum @ momentum) / mu, e if e > ROUND else 0.0, apse, normal)

    @classmethod
    def with_apses(cls, like: Conic, direction: Array, here: float, opposite: float) -> Conic:
        """In the plane of `like`, with the radius `here` along `direction`."""
        apse = direction if here <= opposite else -direction
        return cls(
            like.mu,
            2 * here * opposite / (here + opposite),
            abs(here - opposite) / (here + opposite),
            apse,
            like.normal,
        )

    @property
    def perigee_km(self) -> float:
        return self.p / (1 + self.e)

    @property
    def apogee_km(self) -> float:
        return self.p / (1 - self.e)

    @property
    def period_s(self) -> float:
        return float(period_s(self.mu, self.p / (1 - self.e**2)))

    def direction(self, anomaly: Any) -> Array:
        angle = np.asarray(anomaly)[..., None]
        return np.cos(angle) * self.apse + np.sin(angle) * np.cross(self.normal, self.apse)

    def anomaly(self, direction: Array) -> float:
        return float(angle_about(self.normal, self.apse, direction))

    def state(self, direction: Array) -> Array:
        radius = self.p / (1 + self.e * (direction @ self.apse))
        velocity = math.sqrt(self.mu / self.p) * np.cross(self.normal, direction + self.e * self.apse)
        return np.concatenate([np.asarray(radius)[..., None] * direction, velocity], axis=-1)

    def seconds(self, start: Array, end: Array) -> float:
        """The time of flight from one direction to another, less than a period."""
        first, sweep = self.anomaly(start), float(angle_about(self.normal, start, end))
        mean = mean_anomaly(self.e, first + sweep) - mean_anomaly(self.e, first)
        return float(mean % (2 * np.pi)) / (2 * np.pi) * self.period_s if sweep > ROUND else 0.0

    def lowest_km(self, start: Array, end: Array) -> float:
        """The least radius on the way."""
        if angle_about(self.normal, start, self.apse) <= angle_about(self.normal, start, end):
            return self.perigee_km
        return self.p / (1 + self.e * max(start @ self.apse, end @ self.apse))
