"""What a bench's sounder is made of: acquisition, the length of captures, and the two sweeps."""
