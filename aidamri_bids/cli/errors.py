"""Turns errors into one message and an exit code."""

import argparse
import sys
from collections.abc import Callable
from typing import NoReturn

from aidamri_bids.errors import AidamriError, UsageError


class Parser(argparse.ArgumentParser):
    """argparse exits with 2 on a usage error; BIDS-Apps use 64."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def guarded(command: Callable[[], int]) -> int:
    try:
        return command()
    except AidamriError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to go on.", file=sys.stderr)
        return 130
