"""How much freed memory a worker keeps. The system is slow to hand out cleared pages."""

import ctypes

import psutil

# A worker below this size keeps what its last step has freed.
_KEPT_BYTES = 550e6
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, by their numbers in malloc.h.
_MALLOC_OPTIONS = {-1: 2**26, -3: 2**25}


def reuse_memory() -> None:
    """Have glibc use a freed image's pages for the next one, instead of asking for new ones."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in _MALLOC_OPTIONS.items():
            set_option(option, value)


def release_memory() -> None:
    """glibc would keep what has been freed, and the process would stay at its largest."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def release_if_large() -> None:
    """For the end of a step."""
    if psutil.Process().memory_info().rss > _KEPT_BYTES:
        release_memory()
