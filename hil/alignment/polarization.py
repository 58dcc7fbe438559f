"""Baseband weights from a polarization matrix."""

import numpy as np

from hil.ndarrays import Complex


def polarization_weights(pol_matrix: Complex) -> tuple[Complex, Complex]:
    """Return the unit (rx_pol, tx_pol) that maximise |rx_pol^H pol_matrix tx_pol|."""
    left, _, right = np.linalg.svd(pol_matrix)
    return left[..., 0], right[..., 0, :].conj()
