"""Finding the scans of a BIDS dataset, and the files that go with each."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aidamri_bids.dataset.filters import passes_filters
from aidamri_bids.dataset.names import as_label, ordered, parse_name
from aidamri_bids.dataset.scan import Roi, Scan
from aidamri_bids.errors import (
    AidamriError,
    InvalidBidsError,
    MissingInputError,
    NothingMatchedError,
)
from aidamri_bids.files.text import read_json
from aidamri_bids.settings.run import SelectionSettings

# Anatomical suffixes stand in the order in which other scans prefer to be aligned to them.
SUFFIXES = {
    "anat": ("T2w", "MESE", "T1w", "FLAIR", "T2starw", "PDw"),
    "dwi": ("dwi",),
    "func": ("bold", "cbv"),
    "fmap": ("epi",),
}
_NIFTI = (".nii", ".nii.gz")
_MASKS = ("roi", "mask")
_NAME = re.compile(r"sub-[0-9A-Za-z+]+(_[a-z]+-[0-9A-Za-z+]+)*_[0-9A-Za-z]+")


@dataclass(frozen=True)
class Dataset:
    # Every scan of the chosen animals that passes the filters, in all sessions.
    scans: tuple[Scan, ...]
    # Images that will not be processed, each with the reason.
    ignored: tuple[str, ...]


def read_dataset(root: Path, selection: SelectionSettings) -> Dataset:
    _check_root(root, selection)
    subjects = _choose_subjects(root, selection.participant_label)
    layout = _index(root, subjects)
    files = sorted(Path(name) for name in layout.get(return_type="filename"))
    in_folder: dict[Path, list[Path]] = defaultdict(list)
    for path in files:
        in_folder[path.parent].append(path)
    in_folder[root] = sorted(path for path in root.iterdir() if path.is_file())

    images, ignored = [], []
    for path in files:
        _, suffix, extension = parse_name(path.name)
        if extension.lower() not in _NIFTI or suffix.lower() in _MASKS:
            continue
        reason = _reason_to_ignore(path, root, selection)
        if reason:
            ignored.append(f"{path.relative_to(root)}: {reason}")
        else:
            images.append(_scan(path, root, in_folder))

    scans = _with_distinct_names(_with_echoes([s for s in images if s.datatype != "fmap"]))
    scans = [_with_companions(scan, scans, images, in_folder) for scan in scans]
    allowed = passes_filters(layout, selection.bids_filter_file)
    ignored += [f"{scan.relative_path}: filtered out" for scan in scans if not allowed(scan)]
    return Dataset(tuple(scan for scan in scans if allowed(scan)), tuple(ignored))


def _check_root(root: Path, selection: SelectionSettings) -> None:
    if not root.is_dir():
        cause = "is a file, not a folder" if root.exists() else "no such folder"
        raise MissingInputError(f"{root}: {cause}. Give the BIDS folder as the first argument.")
    if selection.skip_bids_validation:
        return
    path = root / "dataset_description.json"
    if not path.is_file():
        raise InvalidBidsError(
            f"{root}: not a BIDS dataset, because dataset_description.json is missing. Give the "
            "folder that holds it and the sub-* folders; 'aidamri-tools convert' makes one."
        )
    try:
        read_json(path)
    except AidamriError as error:
        raise InvalidBidsError(str(error)) from error


def choose_labels(
    wanted: Iterable[str], present: list[str], prefix: str, option: str, where: Path
) -> list[str]:
    """The dataset's spelling of each label, given with or without its prefix in any case."""
    chosen = []
    for text in wanted:
        label = re.sub(f"(?i)^{prefix}-", "", text.strip().rstrip("/"))
        alike = [known for known in present if known.casefold() == label.casefold()]
        if label not in present and len(alike) != 1:
            shown = ", ".join(present[:20]) + (", ..." if len(present) > 20 else "")
            raise NothingMatchedError(
                f"{where}: has no {prefix}-{label}. "
                + (f"Give {option} one of: {shown}." if present else f"Leave out {option}.")
            )
        chosen.append(label if label in present else alike[0])
    return list(dict.fromkeys(chosen)) or present


def subjects_in(folder: Path) -> list[str]:
    return sorted(path.name[4:] for path in folder.glob("sub-*") if path.is_dir())


def _choose_subjects(root: Path, wanted: tuple[str, ...]) -> list[str]:
    present = subjects_in(root)
    if not present:
        raise NothingMatchedError(
            f"{root}: holds no sub-* folder, so there is nothing to process. "
            "Add scans as sub-01/anat/sub-01_T2w.nii.gz, or run 'aidamri-tools convert'."
        )
    return choose_labels(wanted, present, "sub", "--participant-label", root)


def _index(root: Path, subjects: list[str]) -> Any:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    names = "|".join(re.escape(f"sub-{subject}") for subject in subjects)
    ignore = [re.compile(rf"^/(?!({names})(/|$))."), re.compile(r"/\.")]
    # Sidecars are read later, so that a damaged one costs only its own scan.
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=ignore)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return BIDSLayout(root, validate=False, indexer=indexer)


def _known_suffix(datatype: str, suffix: str) -> str | None:
    return next((s for s in SUFFIXES.get(datatype, ()) if s.lower() == suffix.lower()), None)


def _reason_to_ignore(path: Path, root: Path, selection: SelectionSettings) -> str | None:
    entities, suffix, _ = parse_name(path.name)
    if _known_suffix(path.parent.name, suffix) is None:
        return "not a kind of scan that is processed"
    if entities.get("part", "mag") != "mag":
        return "not a magnitude image"
    folders = tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    if (
        _NAME.fullmatch(path.name.partition(".")[0])
        and path.relative_to(root).parts[:-2] == folders
    ):
        return None
    cause = "its name does not follow BIDS, or does not match its sub- and ses- folders"
    if selection.skip_bids_validation:
        return cause
    raise InvalidBidsError(
        f"{path}: {cause}. Name it like sub-01/ses-1/anat/sub-01_ses-1_T2w.nii.gz, with only "
        "letters and digits in labels, or leave it out with --skip-bids-validation."
    )


def _inherited(
    path: Path, root: Path, in_folder: dict[Path, list[Path]], suffix: str, extension: str
) -> tuple[Path, ...]:
    """Files that apply to `path` by the inheritance principle, the most specific last."""
    own = parse_name(path.name)[0].items()
    found = []
    for depth, folder in enumerate(reversed(path.relative_to(root).parents)):
        for candidate in in_folder.get(root / folder, ()):
            entities, its_suffix, its_extension = parse_name(candidate.name)
            kind = (its_suffix + its_extension).lower()
            if kind == (suffix + extension).lower() and entities.items() <= own:
                found.append((depth, len(entities), candidate))
    return tuple(candidate for _, _, candidate in sorted(found))


def _scan(path: Path, root: Path, in_folder: dict[Path, list[Path]]) -> Scan:
    entities, suffix, _ = parse_name(path.name)

    def nearest(its_suffix: str, extension: str) -> Path | None:
        return (None, *_inherited(path, root, in_folder, its_suffix, extension))[-1]

    recordings = []
    if suffix.lower() in SUFFIXES["func"]:
        run = {key: value for key, value in entities.items() if key not in ("echo", "part")}
        for other in in_folder[path.parent]:
            its_entities, its_suffix, extension = parse_name(other.name)
            its_entities.pop("recording", None)
            if its_suffix == "physio" and extension.lower() != ".json" and its_entities == run:
                recordings.append(_scan(other, root, in_folder))
    return Scan(
        path=path,
        relative_path=path.relative_to(root).as_posix(),
        datatype=path.parent.name,
        suffix=_known_suffix(path.parent.name, suffix) or suffix,
        entities=ordered(entities),
        sidecars=_inherited(path, root, in_folder, suffix, ".json"),
        bval=nearest(suffix, ".bval"),
        bvec=nearest(suffix, ".bvec"),
        events=nearest("events", ".tsv") if path.parent.name == "func" else None,
        physio=tuple(recordings),
    )


def _without(scan: Scan, *keys: str) -> tuple[tuple[str, str], ...]:
    return tuple(pair for pair in scan.entities if pair[0] not in keys)


def _with_echoes(scans: list[Scan]) -> list[Scan]:
    """One scan for each MESE series."""
    series: dict[Any, list[Scan]] = defaultdict(list)
    for scan in scans:
        if scan.suffix == "MESE":
            series[_without(scan, "echo")].append(scan)
    merged = [scan for scan in scans if scan.suffix != "MESE"]
    for entities, echoes in series.items():
        echoes.sort(key=lambda echo: dict(echo.entities).get("echo", "").zfill(9))
        merged.append(replace(echoes[0], entities=entities, echoes=tuple(echoes)))
    return merged


def _with_distinct_names(scans: list[Scan]) -> list[Scan]:
    """Masks and tables carry no source suffix, so all but the first kind get theirs in `acq-`."""
    taken: dict[Any, Scan] = {}
    for scan in sorted(scans, key=lambda scan: SUFFIXES[scan.datatype].index(scan.suffix)):
        while (other := taken.get((scan.folder, scan.entities))) is not None:
            if other.suffix == scan.suffix:
                raise InvalidBidsError(f"{scan.path}: duplicates {other.path.name}. Keep one.")
            entities = dict(scan.entities)
            entities["acq"] = entities.get("acq", "") + scan.suffix
            scan = replace(scan, entities=ordered(entities))
        taken[scan.folder, scan.entities] = scan
    return list(taken.values())


def _with_companions(
    scan: Scan, scans: list[Scan], images: list[Scan], in_folder: dict[Path, list[Path]]
) -> Scan:
    if scan.datatype == "anat":
        neighbours = [other for other in scans if other.path.parent == scan.path.parent]
        return _with_masks(scan, neighbours, in_folder[scan.path.parent])
    direction = dict(scan.entities).get("dir")
    reverse = [
        other
        for other in images
        if other.path.parents[1] == scan.path.parents[1]
        and (
            other.datatype == "fmap"
            or (other.suffix == scan.suffix and dict(other.entities).get("dir") != direction)
        )
    ]
    return replace(scan, reverse_candidates=tuple(reverse))


def _with_masks(scan: Scan, neighbours: list[Scan], files: list[Path]) -> Scan:
    """A mask belongs to the first scan with its entities; the session's others borrow it."""
    rois: dict[str, Roi] = {}
    for path in files:
        entities, suffix, extension = parse_name(path.name)
        if suffix.lower() not in _MASKS or extension.lower() not in _NIFTI:
            continue
        name = as_label(entities.pop("label", "") or entities.get("desc", "")) or "roi"
        entities.pop("desc", None)
        if "stroke_mask." in path.name.lower() or name.lower() in ("lesion", "stroke"):
            name = "lesion"
        name = "brain" if name.lower() == "brain" else name
        fitting = [s for s in neighbours if entities.items() <= parse_name(s.path.name)[0].items()]
        owner = min(fitting or neighbours, key=lambda s: len(s.entities))
        roi = Roi(name, path, borrowed=owner.path != scan.path)
        if name in rois and not (roi.borrowed or rois[name].borrowed):
            raise InvalidBidsError(
                f"{path}: is a second {name} mask beside {rois[name].path.name}. Keep one."
            )
        if name not in rois or not roi.borrowed:
            rois[name] = roi
    brain = rois.pop("brain", None)
    own_brain = brain.path if brain and not brain.borrowed else None
    return replace(scan, rois=tuple(rois.values()), brain_mask=own_brain)
