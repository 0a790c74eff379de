"""Figures and HTML, made from the derivatives alone."""
