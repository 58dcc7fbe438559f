"""Whether the arrays take each beam when they are given it."""

import numpy as np

from hil.station.listening.listener import Listener

_CONTRAST = 4.0


def latches_late(listener: Listener) -> bool:
    """Capture a weak beam twice: after the beam before the strongest, and after another weak one.

    A sound array gives the same level both times. One that is a command late gives that of the
    beam before, first strong and then weak.
    """
    stepped = [each for each in listener.captures if each.request.frame.is_one_beam]
    snrs = np.array([each.sync_snr for each in stepped])
    if len(snrs) < 5:
        return False
    # Beam k gave snrs[k] if the array is sound, and snrs[k + 1] if it is late.
    strong = stepped[int(snrs[1:].argmax())].request
    weakest = np.argsort(np.maximum(snrs[:-1], snrs[1:]), kind="stable")
    weak, other = (stepped[place].request for place in weakest[:2])
    _, first, _, second = (listener.capture_again(each) for each in (strong, weak, other, weak))
    is_strong = first.sync_snr > snrs[1:].max() / _CONTRAST
    return bool(is_strong and first.sync_snr > _CONTRAST * second.sync_snr)
