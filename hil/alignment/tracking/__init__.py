"""Trackers: ours, the baselines, and how a user's is found and run."""
