"""Anatomical science: functions on arrays and volumes."""
