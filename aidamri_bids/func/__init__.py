"""Functional science: functions on arrays and volumes."""
