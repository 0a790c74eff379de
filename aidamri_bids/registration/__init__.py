"""Aligning scans to the template, to each other and over time."""
