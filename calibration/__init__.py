"""Seeded studies of whether the intervals can be trusted. Run them with `make calibrate`."""
