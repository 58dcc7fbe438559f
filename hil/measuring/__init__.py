"""The bench as a channel sounder: sweeps in, and the channel, its paths and a beam's score out."""
