"""Beam alignment for dual-polarized millimetre-wave arrays, on a bench or an emulator."""
