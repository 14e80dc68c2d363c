"""Checks on a fit that work alike for every family."""
