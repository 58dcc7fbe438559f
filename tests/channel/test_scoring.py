import numpy as np
import pytest

from hil.beams import IdealArray, steering_beams
from hil.channel.models import draw_paths
from hil.channel.scoring import fine_codebook, score

ARRAY = IdealArray(16)


def unit_vectors(rng, *shape):
    vectors = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize(("receive", "transmit"), [(2, 2), (1, 2), (2, 1), (1, 1)])
def test_closed_forms_agree_with_singular_values(receive, transmit):
    rng = np.random.default_rng(1)
    paths = draw_paths("ricean", rng, 60)
    channels = paths.matrix(ARRAY)[:, :receive, :transmit]
    sines = np.sin(np.radians(paths.angle_deg[:, 0])) + rng.uniform(-0.1, 0.1, 60)
    chosen = steering_beams(ARRAY, sines), *(unit_vectors(rng, 60, n) for n in (transmit, receive))
    batch = score(channels, *chosen, snr_db=3, array=ARRAY)
    assert 10 < batch.miss.sum() < 50

    for trial, (h, weights, tx_pol, rx_pol) in enumerate(zip(channels, *chosen, strict=True)):
        link_gain = abs(rx_pol.conj() @ (h @ weights) @ tx_pol) ** 2
        bound = np.linalg.norm(h.reshape(receive, -1), 2) ** 2
        best = max(np.linalg.norm(h @ beam, 2) for beam in fine_codebook(ARRAY))
        miss = 20 * np.log10(best / np.linalg.norm(h @ weights, 2)) > 3
        assert batch.gain[trial] == pytest.approx(link_gain / bound)
        assert batch.rate_bps_hz[trial] == pytest.approx(np.log2(1 + 10**0.3 * link_gain))
        alone = score(h, weights, tx_pol, rx_pol, snr_db=3, array=ARRAY)
        assert alone.link_gain == pytest.approx(link_gain)
        assert alone.miss == batch.miss[trial] == miss


def test_the_singular_vectors_reach_the_bound_with_a_beam_for_each_polarization():
    h = draw_paths("ricean", np.random.default_rng(2)).matrix(ARRAY)
    left, _, right = np.linalg.svd(h.reshape(2, -1))
    halves = right[0].conj().reshape(2, -1)
    tx_pol = np.linalg.norm(halves, axis=1)
    result = score(
        h,
        halves / tx_pol[:, None],
        tx_pol,
        left[:, 0],
        snr_db=0,
        array=ARRAY,
        per_polarization=True,
    )
    assert result.gain == pytest.approx(1)
    assert not result.miss
