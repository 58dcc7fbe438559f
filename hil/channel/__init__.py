"""Channel models, path files, and the scoring of a beam against the true channel."""
