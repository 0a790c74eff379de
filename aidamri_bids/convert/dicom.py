"""Reads DICOM series through dcm2niix, one series at a time."""

import shutil
import subprocess
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dcm2niix
import nibabel as nib
import numpy as np
import pydicom
from nibabel.affines import voxel_sizes

from aidamri_bids.convert.position import parse_position
from aidamri_bids.convert.rawpath import RawPath
from aidamri_bids.convert.series import Acquisition, Image, Series
from aidamri_bids.errors import AidamriError, BadDataError, Failure
from aidamri_bids.files.text import read_json
from aidamri_bids.imaging.nifti import read_series

_EXPORT_AGAIN = "Export the series again."
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_PEOPLE = (
    "OperatorsName",
    "ReferringPhysicianName",
    "PerformingPhysicianName",
    "ResponsiblePerson",
)
# Only these are copied, so that no field with a person's name is.
_SIDECAR_FIELDS = (  # noqa: SIM905
    "Manufacturer ManufacturersModelName MagneticFieldStrength ImagingFrequency SoftwareVersions "
    "ReceiveCoilName SequenceName MRAcquisitionType RepetitionTime InversionTime FlipAngle "
    "EchoTrainLength NumberOfAverages PixelBandwidth SliceThickness SliceTiming "
    "PhaseEncodingDirection PhaseEncodingAxis EffectiveEchoSpacing TotalReadoutTime"
).split()


def is_dicom(file: RawPath) -> bool:
    """By the mark in the file. An unreadable or empty `.dcm` counts, so that it is reported."""
    if file.suffix.casefold() in (".dcm", ".ima"):
        return True
    if file.name.casefold() == "dicomdir":
        return False
    try:
        with file.stream() as stream:
            return stream.read(132)[128:] == b"DICM"
    except AidamriError:
        return False


def _header(file: RawPath) -> pydicom.Dataset:
    with file.stream() as stream, warnings.catch_warnings(action="ignore"):
        try:
            header = pydicom.dcmread(stream, stop_before_pixels=True)
            str(header.SeriesInstanceUID)
        except Exception as error:  # pydicom raises many kinds on a damaged file
            raise BadDataError(f"{file}: cut short, or not DICOM. {_EXPORT_AGAIN}") from error
    return header


def read_files(files: list[RawPath]) -> list[Series]:
    """The series that the files make up, and a failed one for each unreadable file."""
    found = []
    by_series: dict[str, dict[str, RawPath]] = defaultdict(dict)
    for file in files:
        try:
            header = _header(file)
        except AidamriError as error:
            found.append(Series(file.path, failure=Failure.of(error, file.path)))
            continue
        instance = str(header.get("SOPInstanceUID") or file)
        by_series[str(header.SeriesInstanceUID)].setdefault(instance, file)
    damaged = {series.path.parent for series in found}
    in_folder = Counter(next(iter(files.values())).parent.path for files in by_series.values())
    for instances in by_series.values():
        members = list(instances.values())
        series, folder = _identify(members[0]), members[0].parent.path
        try:
            if folder in damaged and (in_folder[folder] == 1 or not _numbered_in_full(members)):
                raise BadDataError(
                    f"{folder}: the series of {members[0].name} lacks a file that is damaged. "
                    f"{_EXPORT_AGAIN}"
                )
            _inspect(series, members)
        except Exception as error:
            series.failure = Failure.of(error, folder)
        found.append(series)
    return sorted(found, key=lambda series: (series.date, series.study_uid, series.number))


def _numbered_in_full(files: list[RawPath]) -> bool:
    numbers = {_header(file).get("InstanceNumber") for file in files}
    return numbers == set(range(1, len(files) + 1))


def _identify(file: RawPath) -> Series:
    header = _header(file)

    def text(*names: str) -> str:
        return next((str(header.get(name)).strip() for name in names if header.get(name)), "")

    number = int(text("SeriesNumber")) if text("SeriesNumber").isdecimal() else 0
    path = file.parent.path / f"series-{number}"
    if "bruker" in text("Manufacturer").casefold() and number > 10_000:
        # The series number packs the scan's and the reconstruction's.
        number = number >> 16 if number > 65_536 and number % 65_536 < 10 else number // 10_000
    return Series(
        path,
        number=number,
        uid=text("SeriesInstanceUID"),
        animal=text("PatientID", "PatientName") or file.parent.stem,
        study_uid=text("StudyInstanceUID"),
        study_name=text("StudyID"),
        study_folder=file.parent.path,
        date=text("StudyDate", "SeriesDate"),
        protocol=text("ProtocolName", "SeriesDescription"),
        position=parse_position(text("PatientPosition")),
        people=[text(name) for name in _PEOPLE],
        is_dicom=True,
    )


def _inspect(series: Series, files: list[RawPath]) -> None:
    header = _header(files[0])
    image_type = set(np.atleast_1d(header.get("ImageType", "")).tolist())
    if header.get("Modality") != "MR" or "SpectroscopyData" in header:
        series.skip_reason = "not an MR image"
    elif "DERIVED" in image_type:
        series.skip_reason = "derived reconstruction, such as a fitted map"
    elif "LOCALIZER" in image_type:
        series.skip_reason = "localizer"
    if series.skip_reason:
        return
    with _converted(files) as outputs:
        images: list[Any] = [nib.load(output) for output in outputs]
        if not images:
            series.skip_reason = "phase or complex reconstruction"
        elif any(not np.allclose(i.affine, images[0].affine, atol=1e-3) for i in images):
            series.skip_reason = "localizer: slice packages in several directions"
        else:
            series.acquisition = _acquisition(outputs, images[0], files[0])
            series.load = partial(_load, files)


@contextmanager
def _converted(files: list[RawPath]) -> Iterator[list[Path]]:
    """The magnitude images of one series in order of echo time, in a temporary folder."""
    folder = files[0].parent
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in"), Path(scratch, "out")
        source.mkdir()
        target.mkdir()
        for index, file in enumerate(files):
            with file.stream() as stream, open(source / f"{index:07}.dcm", "wb") as copy:
                shutil.copyfileobj(stream, copy)
        options = ["-g", "i", "-z", "n", "-x", "i", "-l", "n", "-f", "image", "-o", str(target)]
        done = subprocess.run(
            [dcm2niix.bin, *options, str(source)], capture_output=True, text=True, errors="replace"
        )
        log = done.stdout + done.stderr
        outputs = sorted(p.with_suffix(".nii") for p in target.glob("*.json"))
        if done.returncode or not outputs or _incomplete(log):
            said = [line for line in log.splitlines() if line.startswith(("Error", "Warning"))]
            detail = f" (dcm2niix: {said[0].replace(scratch, '')})" if said else ""
            raise BadDataError(
                f"{folder}: files of the series that starts with {files[0].name} are missing, "
                f"cut short or unevenly spaced{detail}. {_EXPORT_AGAIN}"
            )
        parts = ("_ph", "_real", "_imaginary", "_ADC")
        magnitudes = [p for p in outputs if not p.stem.endswith(parts)]
        yield sorted(magnitudes, key=lambda p: _sidecar(p).get("EchoTime", 0))


def _incomplete(log: str) -> bool:
    """dcm2niix exits with 0 after leaving out a damaged file or interpolating across a gap."""
    signs = ("Interslice distance varies", "Missing images", "not large enough", "FileSize <")
    return any(sign.casefold() in log.casefold() for sign in signs)


def _sidecar(image: Path) -> dict[str, Any]:
    return read_json(image.with_suffix(".json"))


def _acquisition(outputs: list[Path], image: Any, first: RawPath) -> Acquisition:
    sidecars = [_sidecar(output) for output in outputs]
    sidecar = sidecars[0]
    shape = (*image.shape, 1, 1)[:4]
    shape = (*shape[:3], len(outputs), shape[3])
    if len({s.get("EchoTime") for s in sidecars}) < len(outputs):
        raise BadDataError(
            f"{first.parent}: dcm2niix splits the series that starts with {first.name} into "
            f"{len(outputs)} images that are not echoes. Convert it with dcm2niix itself."
        )
    expected = int(_header(first).get("ImagesInAcquisition") or 0)
    if sidecar.get("Manufacturer") == "Bruker" and np.prod(shape[2:]) < expected:
        raise BadDataError(
            f"{first.parent}: holds {np.prod(shape[2:])} of the {expected} images of the series "
            f"that starts with {first.name}. {_EXPORT_AGAIN}"
        )
    method = sidecar.get("SequenceName") or sidecar.get("PulseSequenceName") or ""
    sequence = sidecar.get("ScanningSequence", "")
    is_epi = "EP" in sequence or "epi" in method.casefold()
    if sidecar.get("Manufacturer") != "Bruker" or not method:
        method = "SpinEcho" if "SE" in sequence else "GradientEcho" if "GR" in sequence else method
    direction = sidecar.get("PhaseEncodingDirection")
    vector = None
    if direction:
        axes = (_RAS_TO_LPS @ image.affine)[:3, :3] / voxel_sizes(image.affine)
        vector = axes[:, "ijk".index(direction[0])] * (-1 if "-" in direction else 1)
    return Acquisition(
        method=method,
        shape=shape,
        echo_time_ms=sidecar.get("EchoTime", 0) * 1000,
        repetition_time_ms=sidecar.get("RepetitionTime", 0) * 1000,
        flip_deg=sidecar.get("FlipAngle", 0),
        inversion_time_ms=sidecar.get("InversionTime", 0) * 1000,
        is_epi=is_epi,
        has_gradients=outputs[0].with_suffix(".bvec").exists(),
        is_field_map=method == "Bruker:FieldMap",
        phase_vector=vector,
    )


def _load(files: list[RawPath]) -> Image:
    with _converted(files) as outputs:
        echoes = [read_series(output) for output in outputs]
        sidecar = _sidecar(outputs[0])
        bvals = bvecs = None
        if outputs[0].with_suffix(".bvec").exists():
            bvals = np.loadtxt(outputs[0].with_suffix(".bval"), ndmin=1)
            bvecs = np.loadtxt(outputs[0].with_suffix(".bvec"), ndmin=2).T
        return Image(
            data=np.stack([echo.data for echo in echoes], axis=3),
            affine=_RAS_TO_LPS @ echoes[0].affine,
            sidecar={name: sidecar.get(name) for name in _SIDECAR_FIELDS},
            echo_times_s=[_sidecar(output).get("EchoTime", 0) for output in outputs],
            volume_time_s=sidecar.get("RepetitionTime", 0),
            bvals=bvals,
            bvecs=bvecs,
        )
