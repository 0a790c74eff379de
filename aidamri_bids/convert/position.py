"""From the position declared on the scanner to the animal's own right, rostral and dorsal."""

import re

import numpy as np

# Scanners give a subject's axes as left, dorsal and rostral.
_UP = {"prone": (0, 1, 0), "supine": (0, -1, 0), "left": (-1, 0, 0), "right": (1, 0, 0)}
_INTO_BORE = {"head": (0, 0, 1), "feet": (0, 0, -1)}
_TO_RAS = np.array([[-1, 0, 0], [0, 0, 1], [0, 1, 0]])
_DICOM_CODES = {
    f"{entry[0]}f{code}": f"{entry}-{side}"
    for entry in _INTO_BORE
    for side, code in zip(_UP, ("p", "s", "dl", "dr"), strict=True)
}

POSITIONS = tuple(_DICOM_CODES.values())


def parse_position(text: str) -> str:
    """One of `POSITIONS`, from ours, ParaVision's or DICOM's spelling; empty if it is none."""
    words = re.sub("foot|tail", "feet", text.casefold()).replace("first", " ")
    name = "-".join(re.findall("[a-z]+", words))
    return name if name in POSITIONS else _DICOM_CODES.get(name, "")


def assumed_position(declared: str) -> str:
    """Supine is the scanner's default, and is usually left untouched for a prone animal."""
    return declared.replace("supine", "prone")


def to_animal_ras(declared: str, true: str) -> np.ndarray:
    """The 4 x 4 rotation from the scanner's subject coordinates to the animal's RAS."""
    matrix = np.eye(4)
    matrix[:3, :3] = _TO_RAS @ _magnet_axes(true).T @ _magnet_axes(declared)
    return matrix


def _magnet_axes(position: str) -> np.ndarray:
    entry, side = position.split("-")
    return np.array([np.cross(_UP[side], _INTO_BORE[entry]), _UP[side], _INTO_BORE[entry]])
