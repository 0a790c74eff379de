"""Reads a ParaVision 5.1, 6, 7 or 360 scan folder."""

import re
from contextlib import suppress
from functools import partial
from typing import Any

from aidamri_bids.convert import encoding
from aidamri_bids.convert.frames import Frames
from aidamri_bids.convert.parameters import Parameters
from aidamri_bids.convert.position import parse_position
from aidamri_bids.convert.rawpath import RawPath
from aidamri_bids.convert.series import Acquisition, Image, Series
from aidamri_bids.errors import AidamriError, Failure

_PEOPLE = (
    "OWNER",
    "ACQ_operator",
    "SUBJECT_study_operator",
    "SUBJECT_referral",
    "VisuStudyReferringPhysician",
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_HZ_PER_TESLA = 42.577478e6


def is_scan(folder: RawPath) -> bool:
    if (folder / "acqp").is_file() or (folder / "method").is_file():
        return True
    return any((r / "2dseq").is_file() or (r / "visu_pars").is_file() for r in _numbered(folder))


def _numbered(folder: RawPath) -> list[RawPath]:
    pdata = folder / "pdata"
    return [r for r in pdata.iterdir() if r.name.isdigit()] if pdata.is_dir() else []


def read_scan(folder: RawPath) -> list[Series]:
    """A series for each reconstruction. Voxels are not read yet."""
    found: list[Series] = []
    for reconstruction in _numbered(folder) or [folder / "pdata" / "1"]:
        series = Series(reconstruction.path, study_folder=folder.parent.path)
        try:
            _inspect(series, reconstruction)
        except Exception as error:
            series.failure = Failure.of(error, reconstruction.path)
        if series.load and any(s.load and not s.skip_reason for s in found):
            series.skip_reason = "another reconstruction of a scan that is already listed"
        found.append(series)
    return found


def _inspect(series: Series, reconstruction: RawPath) -> None:
    scan, voxels = reconstruction.parent.parent, reconstruction / "2dseq"
    acqp = Parameters(scan / "acqp")
    completed = acqp.text("ACQ_completed")
    if not voxels.size and (completed == "No" or not (reconstruction / "visu_pars").size):
        series.skip_reason = "never reconstructed" if completed == "Yes" else "aborted scan"
        return
    visu = Parameters(reconstruction / "visu_pars")
    _identify(series, scan, acqp, visu)
    method = Parameters(scan / "method")
    frames = Frames.of(visu)
    series.skip_reason = _why_not_an_image(frames)
    if series.skip_reason:
        return
    if completed == "No":
        series.skip_reason = "aborted scan"
        with suppress(AidamriError):
            frames.check_size(voxels)
            series.acquisition = _acquisition(method, frames)
    else:
        frames.check_size(voxels)
        series.acquisition = _acquisition(method, frames)
    if series.acquisition:
        series.load = partial(_load, reconstruction, series.acquisition)


def _identify(series: Series, scan: RawPath, acqp: Parameters, visu: Parameters) -> None:
    files = [visu, acqp]
    with suppress(AidamriError):  # visu_pars repeats all that is needed of it
        files.append(Parameters(scan.parent / "subject"))

    def first(*names: str) -> str:
        return next((text for n in names for file in files if (text := file.text(n))), "")

    series.number = int(scan.name if scan.name.isdecimal() else visu.number("VisuExperimentNumber"))
    series.uid = f"{first('VisuUid')} {first('VisuAcqDate')} {visu.path.parent.name}"
    series.animal = first("VisuSubjectId", "SUBJECT_id", "VisuSubjectName") or scan.parent.stem
    series.study_name = first("VisuStudyId", "SUBJECT_study_name")
    series.study_uid = first("VisuStudyUid", "SUBJECT_study_instance_uid") or scan.parent.name
    series.date = _date(first("VisuStudyDate", "VisuAcqDate"))
    series.protocol = first("VisuAcquisitionProtocol", "ACQ_protocol_name")
    series.position = parse_position(first("VisuSubjectPosition", "ACQ_patient_pos"))
    series.people = [file.text(name) for name in _PEOPLE for file in files]


def _date(text: str) -> str:
    """YYYYMMDD from `2022-03-16T11:51:35` or ParaVision 5's `10:17:36 30 Nov 2011`."""
    if match := re.search(r"(\d{4})-(\d\d)-(\d\d)", text):
        return "".join(match.groups())
    if match := re.search(rf"(\d+) +({'|'.join(_MONTHS)}) +(\d{{4}})", text.casefold()):
        return f"{match[3]}{_MONTHS.index(match[2]) + 1:02}{int(match[1]):02}"
    return ""


def _is_field_map(visu: Parameters) -> bool:
    return visu.text("VisuCoreDataUnits") == "Hz" or bool(
        re.match(r"(Bruker:)?FieldMap\b", visu.text("VisuAcqSequenceName"))
    )


def _why_not_an_image(frames: Frames) -> str:
    visu = frames.visu
    if len(frames.core) not in (2, 3) or set(visu.texts("VisuCoreDimDesc")) - {"spatial"}:
        return "spectroscopy"
    if "DERIVED" in visu.text("VisuSeriesTypeId") or {"FG_ISA", "FG_DTI"} & set(frames.groups):
        return "derived reconstruction, such as a fitted map"
    other_parts = set(visu.texts("VisuCoreFrameType")) - {"MAGNITUDE_IMAGE"}
    if {"FG_COMPLEX", "FG_COIL"} & set(frames.groups) or (other_parts and not _is_field_map(visu)):
        return "phase, complex or single-coil reconstruction"
    return frames.why_not_a_volume()


def _acquisition(method: Parameters, frames: Frames) -> Acquisition:
    visu = frames.visu
    name = method.text("Method")
    field_map = _is_field_map(visu)
    inversion_ms = visu.number("VisuAcqInversionTime")
    if not inversion_ms and method.text("PVM_SelIrOnOff") == "On":
        inversion_ms = method.number("PVM_SelIrInvTime")
    # A field map says that it is EPI.
    is_epi = not field_map and ("PVM_EpiEchoSpacing" in method or "epi" in name.casefold())
    return Acquisition(
        method=name,
        shape=frames.shape,
        echo_time_ms=visu.number("VisuAcqEchoTime", method.number("PVM_EchoTime")),
        repetition_time_ms=visu.number(
            "VisuAcqRepetitionTime", method.number("PVM_RepetitionTime")
        ),
        flip_deg=visu.number("VisuAcqFlipAngle"),
        inversion_time_ms=inversion_ms,
        is_epi=is_epi,
        has_gradients="FG_DIFFUSION" in frames.groups,
        is_field_map=field_map,
        phase_vector=encoding.phase_vector(method),
        phase_reversed=encoding.phase_reversed(method),
    )


def _load(reconstruction: RawPath, scan: Acquisition) -> Image:
    method = Parameters(reconstruction.parent.parent / "method")
    frames = Frames.of(Parameters(reconstruction / "visu_pars"))
    sidecar = _sidecar(frames, scan)
    bvals, bvecs, warnings = (
        encoding.gradient_table(method, frames) if scan.has_gradients else (None, None, [])
    )
    volume_time_s = frames.visu.number("VisuAcqScanTime") / scan.shape[4] / 1000
    if scan.is_epi:
        sidecar |= encoding.readout(method, frames)
        sidecar["SliceTiming"] = encoding.slice_timing_s(method, frames)
        sidecar["NumberShots"] = encoding.shots(method)
        if len(frames.core) == 2:
            from_scan_time_s = volume_time_s
            volume_time_s = scan.repetition_time_ms * encoding.shots(method) / 1000
            if not scan.has_gradients and from_scan_time_s > 1.05 * volume_time_s:
                warnings.append(
                    f"the repetition time gives {volume_time_s:g} s for a volume, but the scan "
                    f"time {from_scan_time_s:g} s; check RepetitionTime in the sidecar"
                )
    echo_times_ms = [scan.echo_time_ms]
    if scan.shape[3] > 1:
        echo_times_ms = frames.visu.numbers("VisuAcqEchoTime", scan.shape[3]).tolist()
    return Image(
        data=frames.read(reconstruction / "2dseq"),
        affine=frames.affine(),
        sidecar=sidecar,
        echo_times_s=[time_ms / 1000 for time_ms in echo_times_ms],
        volume_time_s=volume_time_s,
        bvals=bvals,
        bvecs=bvecs,
        warnings=warnings,
    )


def _sidecar(frames: Frames, scan: Acquisition) -> dict[str, Any]:
    visu = frames.visu
    frequency_mhz = visu.number("VisuAcqImagingFrequency")
    is_proton = visu.text("VisuAcqImagedNucleus") == "1H"
    return {
        "Manufacturer": "Bruker",
        "MagneticFieldStrength": round(frequency_mhz * 1e6 / _HZ_PER_TESLA, 2) * is_proton,
        "ImagingFrequency": frequency_mhz,
        "SoftwareVersions": f"ParaVision {visu.text('VisuCreatorVersion')}",
        "ReceiveCoilName": visu.text("VisuCoilReceiveName"),
        "SequenceName": scan.method,
        "MRAcquisitionType": f"{len(frames.core)}D",
        "RepetitionTime": scan.repetition_time_ms / 1000,
        "InversionTime": scan.inversion_time_ms / 1000,
        "FlipAngle": scan.flip_deg,
        "EchoTrainLength": round(visu.number("VisuAcqEchoTrainLength")),
        "NumberOfAverages": visu.number("VisuAcqNumberOfAverages"),
        "PixelBandwidth": visu.number("VisuAcqPixelBandwidth"),
        "SliceThickness": visu.number("VisuCoreFrameThickness") * (len(frames.core) == 2),
    }
