"""The modem's blocks and users' samples, into the link's messages and out of them again."""

import binascii
from base64 import b64decode, b64encode

import numpy as np

from hil.errors import InputError
from hil.link.messages import SendBlock, SendSamples, Steered
from hil.modem.block import Block
from hil.modem.qam import MODULATIONS
from hil.ndarrays import Bytes, Complex
from hil.waveform import FrameFormat

_FULL_SCALE = 2**15 - 1


def block_message(aim: Steered, block: Block, data: Bytes, precoder: Complex) -> SendBlock:
    streams = [tuple((w.real, w.imag) for w in weights) for weights in precoder.T.tolist()]
    fields = {"modulation": block.modulation.name, "precoder": streams, "data": _encoded(data)}
    return SendBlock.model_validate({"beam": aim.beam, "rx_beam": aim.rx_beam, **fields})


def samples_message(aim: Steered, samples: Complex) -> SendSamples:
    integers = np.rint(samples.astype(np.complex64).view(np.float32) * _FULL_SCALE).astype("<i2")
    return SendSamples(beam=aim.beam, rx_beam=aim.rx_beam, data=_encoded(integers.view(np.uint8)))


def data_of(message: SendBlock | SendSamples) -> Bytes:
    try:
        return np.frombuffer(b64decode(message.data, validate=True), np.uint8)
    except (binascii.Error, ValueError):
        raise InputError(f"the data of {message.kind} is not base64.") from None


def waveform_of(message: SendBlock | SendSamples, format: FrameFormat) -> Complex:
    """Return the (2, count) samples that the transmitter is to repeat."""
    data = data_of(message)
    if isinstance(message, SendSamples):
        if not data.size or data.size % 8:
            raise InputError(f"{data.size} bytes are not whole samples of two chains, at 8 each.")
        parts = np.maximum(data.view("<i2") / np.float32(_FULL_SCALE), -1, dtype=np.float32)
        return np.asarray(parts.view(np.complex64).reshape(2, -1))
    block = Block(format, MODULATIONS[message.modulation], len(message.precoder))
    if data.size != block.data_bytes:
        raise InputError(f"this block holds {block.data_bytes} bytes, and {data.size} were sent.")
    return block.waveform(data, (np.array(message.precoder) @ [1, 1j]).T)


def _encoded(data: Bytes) -> str:
    return b64encode(data.tobytes()).decode()
