"""One module for each `aidamri-tools` command, named after it.

A module's docstring is its help. It has `add_arguments(parser)` and `run(arguments) -> int`, and
imports the science inside `run`, so that `--help` is quick.
"""
