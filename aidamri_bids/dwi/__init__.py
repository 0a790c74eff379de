"""Diffusion science: functions on arrays and volumes."""
