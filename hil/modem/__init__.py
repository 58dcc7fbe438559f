"""Data over the aligned beam: an uncoded OFDM modem, and a carrier for a user's own waveform."""
