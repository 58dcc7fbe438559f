"""Rays in a straight street: the direct one, and one reflection off each wall and the ground.

x runs along the street, y across it and z up. The array stands in the middle, at x = y = 0.
"""

import numpy as np

from hil.ndarrays import Complex, Real

_WIDTH_M = 20.0
_ARRAY_HEIGHT_M = 6.0
_RECEIVER_HEIGHT_M = 1.5
_RANGE_M = (20.0, 100.0)
_WALL_CLEARANCE_M = 1.0
_PERMITTIVITY = 5.24 - 0.40j  # concrete near 28 GHz
_LIGHT_M_S = 299_792_458.0


def street_rays(rng: np.random.Generator, direct_deg: Real) -> tuple[Real, Real, Complex]:
    """Place a receiver at random, and face the array so that it lies at `direct_deg`.

    Returns departure angles (..., 4), delays after the direct ray (..., 4), and the field of V
    and H relative to the direct ray's (..., 4, 2). The order is direct, wall, wall, ground.
    """
    along = rng.uniform(*_RANGE_M, (*direct_deg.shape, 1))
    across = rng.uniform(-1, 1, along.shape) * (_WIDTH_M / 2 - _WALL_CLEARANCE_M)
    # Each ray is a straight line to the receiver or to one of its mirror images.
    y = across * np.array([1, -1, -1, 1]) + np.array([0, _WIDTH_M, -_WIDTH_M, 0])
    z = _RECEIVER_HEIGHT_M * np.array([1, 1, 1, -1]) - _ARRAY_HEIGHT_M
    length_m = np.sqrt(along**2 + y**2 + z**2)

    # A level line array sees the sine of the azimuth shortened by the cosine of the elevation.
    level = np.hypot(along, y) / length_m
    direct_sine = np.sin(np.radians(direct_deg))[..., None]
    bearing = np.arctan2(y, along)
    azimuth = bearing - bearing[..., :1] + np.arcsin(np.clip(direct_sine / level[..., :1], -1, 1))
    angle_deg = np.degrees(np.arcsin(level * np.sin(azimuth)))

    fields = np.ones((*length_m.shape, 2), dtype=complex)
    # V lies along a wall and H along the ground, so the two swap roles.
    fields[..., 1:3, :] = fresnel(np.abs(y[..., 1:3]) / length_m[..., 1:3])
    fields[..., 3, ::-1] = fresnel(np.abs(z[3]) / length_m[..., 3])
    in_front = np.abs(azimuth) <= np.pi / 2
    fields *= (in_front * length_m[..., :1] / length_m)[..., None]
    return angle_deg, (length_m - length_m[..., :1]) / _LIGHT_M_S, fields


def fresnel(cos_incidence: Real, permittivity: complex = _PERMITTIVITY) -> Complex:
    """Return (..., 2) reflection coefficients: the field along the surface (TE), then TM."""
    root = np.sqrt(permittivity - 1 + cos_incidence**2 + 0j)
    te = (cos_incidence - root) / (cos_incidence + root)
    tm = (permittivity * cos_incidence - root) / (permittivity * cos_incidence + root)
    return np.stack([te, tm], axis=-1)
