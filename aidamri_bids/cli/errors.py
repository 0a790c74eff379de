"""Turns errors into one message and an exit code."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from aidamri_bids.errors import NO_ROOM, AidamriError, CannotWriteError, UsageError, require_unix

# At Python's own 700, loading libraries and compiling kernels take a fifth longer.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# Python would search all the libraries for garbage once more, just before it ends.
atexit.register(gc.freeze)


class Parser(argparse.ArgumentParser):
    """argparse exits with 2 on a usage error; BIDS-Apps use 64."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def guarded(command: Callable[[], int]) -> int:
    # `docker stop` and `scancel` end a run as tidily as Ctrl-C does.
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main_thread else None
    # A cluster's locale may have no ü or ³.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        require_unix()
        return command()
    except AidamriError as error:
        from aidamri_bids.app.container import advice

        print(f"Error: {error} {advice(error)}".rstrip(), file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # The reader has gone, as `| head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        where = error.filename or "A file"
        print(f"Error: {where}: cannot be written ({error.strerror}). Make room.", file=sys.stderr)
        return CannotWriteError.exit_code
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to go on.", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)
        if before is not None:
            signal.signal(signal.SIGTERM, before)
