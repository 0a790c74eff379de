"""Grids, orientation, resampling, and NIfTI reading and writing."""
