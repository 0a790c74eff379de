"""A project of AIDAmri's, laid out as its source says that it leaves one."""

import json

import nibabel as nib
import numpy as np

SHAPE, STEM = (24, 20, 8), "sub-SP1_ses-P3"
LIP = np.array([[-0.1, 0, 0, 1], [0, 0, -0.4, 2], [0, -0.1, 0, 1], [0, 0, 0, 1]])
RADIOLOGICAL, PLAIN = np.diag([-0.1, 0.1, 0.4, 1]), np.diag([0.1, 0.1, 0.4, 1])
# A head that is the same under every flip, but for its noise.
SCAN = np.random.default_rng(0).normal(100, 5, SHAPE).astype(np.float32)
LESION = np.zeros(SHAPE, np.uint8)
LESION[4:9, 3:7, 1:3] = 1
ECHOES = np.stack([SCAN * np.exp(-n / 4) for n in range(6)], axis=2)


def write_project(root, flip=(0, 2)):
    """On its main branch AIDAmri flips the extracted brain; on dev-V3 it does not."""
    session = root / "sub-SP1/ses-P3"

    def put(folder, ending, data, affine=RADIOLOGICAL):
        (session / folder).mkdir(parents=True, exist_ok=True)
        nib.Nifti1Image(data, affine).to_filename(session / folder / f"{STEM}_{ending}.nii.gz")

    run = np.stack([SCAN + n for n in range(5)], axis=3)
    for folder, ending, data in (("anat", "T2w", SCAN), ("func", "EPI", run)):
        put(f"{folder}/brkraw", ending, data, LIP)
        put(folder, ending, data)
    corrected = SCAN * np.linspace(0.6, 1.4, SHAPE[1], dtype=np.float32)[:, None]
    brain = np.pad(np.ones(np.subtract(SHAPE, (4, 4, 0)), np.uint8), ((2, 2), (2, 2), (0, 0)))
    put("anat", "T2wBias", corrected)
    made = {"": corrected * brain, "Stroke_mask": LESION, "_mask": brain, "_AnnoSplit": 7 * brain}
    for ending, data in (
        made | dict.fromkeys(["_IncidenceData_mask", "_refStrokeMaskAff"], LESION)
    ).items():
        put("anat", f"T2wBiasBet{ending}", np.flip(data, flip), PLAIN if flip else LIP)
    put("func", "EPISmoothBet", SCAN)
    put("func", "EPISmoothBetStroke_mask", LESION)
    put("func/rs-fMRI_niiData", "EPI_mcf", run)
    put("t2map", "T2w_MEMS", ECHOES, LIP)
    put("t2map", "T2w_transposed_MEMS", ECHOES.swapaxes(2, 3), LIP)
    put("t2map", "T2w_MAP", SCAN, LIP)
    (session / f"func/{STEM}_EPI.json").write_text(
        json.dumps({"RepetitionTime": 1420, "ScanID": 7})
    )
    (root / "dataset_description.json").write_text('{"Name": "old", "BIDSVersion": "1.2.2"}')
    return session
