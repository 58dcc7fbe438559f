"""Phased arrays, radios and rotators behind four small interfaces, real or emulated."""
