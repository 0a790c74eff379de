"""Parsers, exit codes and progress."""
