"""The `aidamri-bids` program."""

from collections.abc import Sequence

from aidamri_bids.cli.errors import guarded
from aidamri_bids.cli.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> int:
        level, settings = parse(argv)
        # Imported late, so that --help and usage errors are quick.
        if level == "group":
            from aidamri_bids.cli.group import run_group

            return run_group(settings)
        from aidamri_bids.cli.participant import run_participants

        return run_participants(settings)

    return guarded(command)
