"""What became of each animal and image, from the ledger before and after a conversion."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from aidamri_bids.convert.ledger import Entry
from aidamri_bids.derivatives.renaming import Renaming, move_files

Entries = Mapping[str, Entry]


def _kept(before: Entries, after: Entries) -> list[tuple[Entry, Entry]]:
    pairs = ((entry, after.get(key)) for key, entry in before.items())
    return [(old, new) for old, new in pairs if new and old.files and new.files]


def subject_moves(before: Entries, after: Entries) -> set[tuple[str, str]]:
    """The earlier and the present subject of every scan, whether they differ or not."""
    return {(old.choice.subject, new.choice.subject) for old, new in _kept(before, after)}


def image_moves(before: Entries, after: Entries) -> dict[str, str]:
    """The present path of every image by its earlier one, unless its type has changed."""
    return {
        earlier: present
        for old, new in _kept(before, after)
        if old.choice.type == new.choice.type
        for earlier, present in zip(old.images, new.images, strict=False)
    }


def altered(before: Entries, after: Entries) -> set[str]:
    """The subjects of the scans that changed in more than their subject, or were removed."""
    return {
        new.choice.subject
        for key, old in before.items()
        if old.files and (new := after.get(key))
        if replace(old.choice, subject=new.choice.subject) != new.choice
    }


def successors(moves: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The new label of each animal that was renamed, or was joined to another.

    An animal may take a label that another has given up for a new one, and comes after it then.
    Where animals exchange scans, it is the scans that were mislabelled, and none has a successor.
    """
    targets: dict[str, set[str]] = {}
    for old, new in moves:
        targets.setdefault(old, set()).add(new)
    whole = {old: new for old, (new, *others) in targets.items() if not others and new != old}
    found: dict[str, str] = {}
    for old, new in sorted(whole.items()):
        if targets.get(new, {new}) != {new}:
            continue
        chain = {old: new}
        while len(givers := [one for one, own in targets.items() if old in own]) == 1:
            if new in targets or givers[0] not in whole:
                break
            chain[givers[0]], old = old, givers[0]
        if not givers:
            found |= chain
    return found


def move_own_files(bids_dir: Path, renamed: Mapping[str, str], images: Mapping[str, str]) -> None:
    """Take along what the user put beside a renamed animal's scans, such as its sessions file."""
    renaming = Renaming(images)
    paths = [path for old in renamed for path in bids_dir.glob(f"sub-{old}/**/*") if path.is_file()]
    targets = {path: renaming.path(path, bids_dir) for path in paths}
    # In the order of `renamed`, a name is given up before it is taken.
    for old, new in targets.items():
        if not new.exists():
            move_files(bids_dir, {old: new})
