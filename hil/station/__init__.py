"""The two ends of a bench: the sounding controller that transmits, and the receiver."""
