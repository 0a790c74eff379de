"""What goes wrong only inside a container: unshared folders, and variables that do not get in."""

import os
import re
from pathlib import Path
from typing import Literal

import psutil

from aidamri_bids.app.events import Emitter, Flag
from aidamri_bids.errors import AidamriError, CannotWriteError, InvalidBidsError, MissingInputError
from aidamri_bids.files.limits import usable_memory_gb

Runtime = Literal["Docker", "Singularity"]

# Set by the launcher of our own images. Any other container may be the user's whole workplace.
IMAGE_VARIABLE = "AIDAMRI_IMAGE"
_MOUNTS = Path("/proc/self/mountinfo")
_SINGULARITY = Path("/.singularity.d")
_VANISHING = {"overlay", "tmpfs", "ramfs"}
_SHARE = {"Docker": "-v /folder:/folder", "Singularity": "--bind /folder"}


def runtime() -> Runtime | None:
    """What runs the container that this process is in. Apptainer counts as Singularity."""
    if os.environ.get("SINGULARITY_CONTAINER") or os.environ.get("APPTAINER_CONTAINER"):
        return "Singularity"
    if os.environ.get(IMAGE_VARIABLE):
        return "Singularity" if _SINGULARITY.is_dir() else "Docker"
    return None


def vanishes(folder: Path) -> bool:
    """Whether `folder` lies in the container's own file system, and not in one of the host's."""
    try:
        lines = _MOUNTS.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return False
    folder, point, kind, source = folder.resolve(), Path("/"), "", "/"
    device, own_devices = "", set()
    for fields in (line.split(" ") for line in lines):
        # The kernel writes a space in a path as \040.
        mounted = Path(re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), fields[4]))
        if folder.is_relative_to(mounted) and mounted.is_relative_to(point):
            point, kind, source = mounted, fields[fields.index("-") + 1], fields[3]
            device = fields[2]
        # Under --contain, Singularity makes /tmp and the home folder in the tmpfs that holds these.
        if fields[4] in ("/dev", "/etc/passwd"):
            own_devices.add(fields[2])
    # A folder that the host shares from its own tmpfs is a part of that, not its root.
    return point == Path("/") or (kind in _VANISHING and (source == "/" or device in own_devices))


def warn_if_lost(folder: Path, emit: Emitter) -> None:
    """Flag results that will be gone when the container ends."""
    if (name := runtime()) and vanishes(folder):
        emit(
            Flag(
                f"THE RESULTS WILL BE LOST when the container ends: {folder} lies inside it. "
                f"Write to a folder that {name} shares with your computer ({_SHARE[name]})."
            )
        )


def note_unknown_memory(emit: Emitter) -> None:
    """Under --cleanenv a cluster job cannot tell how much memory it was given."""
    hidden = runtime() == "Singularity" and "SLURM_JOB_ID" not in os.environ
    if hidden and usable_memory_gb() * 2**30 >= psutil.virtual_memory().total:
        emit.note(
            f"Planning for the whole machine's {usable_memory_gb():.0f} GB. In a cluster job, give "
            "--mem and --nprocs, or leave out --cleanenv, which hides the job's limits."
        )


def advice(error: AidamriError) -> str:
    """What to add to an error's remedy inside a container; empty if nothing."""
    name, lines = runtime(), []
    if name is None:
        return ""
    if isinstance(error, MissingInputError | CannotWriteError | InvalidBidsError):
        lines.append(f"Inside {name}, a folder is there only if you share it: {_SHARE[name]}.")
    for variable in dict.fromkeys(re.findall(r"\bAIDAMRI_[A-Z_]+|\bTMPDIR\b", str(error))):
        if variable in os.environ:
            continue
        lines.append(
            f"{variable} is not set inside the container. "
            + (
                f"Pass it with -e {variable}=VALUE."
                if name == "Docker"
                else f"--cleanenv drops it: leave that out, or set SINGULARITYENV_{variable} "
                f"(APPTAINERENV_{variable} for Apptainer)."
            )
        )
    return " ".join(lines)
