"""The one loop of an alignment, above any source of measurements."""
