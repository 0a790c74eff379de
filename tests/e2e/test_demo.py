import pytest

from aidamri_bids.cli.tools import main
from aidamri_bids.imaging.nifti import read_volume

SIMULATE = ["--simulate-only", "--animals", "1"]


def test_the_demo_reuses_its_own_study_and_never_replaces_it(tmp_path, capsys):
    assert main(["demo", str(tmp_path), *SIMULATE]) == 0
    image = tmp_path / "bids/sub-01/anat/sub-01_T2w.nii.gz"
    written = image.stat().st_mtime_ns
    assert main(["demo", str(tmp_path), *SIMULATE]) == 0
    assert main(["demo", str(tmp_path), *SIMULATE, "--full-size"]) == 64
    assert "another --animals or --full-size" in capsys.readouterr().err
    assert image.stat().st_mtime_ns == written


@pytest.mark.parametrize(("folder", "code"), [(".", 64), ("notes.txt", 64), ("notes.txt/demo", 73)])
def test_the_demo_leaves_other_files_alone(tmp_path, folder, code):
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["demo", str(tmp_path / folder), *SIMULATE]) == code
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_demo_needs_an_animal(tmp_path):
    assert main(["demo", str(tmp_path), "--animals", "0"]) == 64


@pytest.mark.slow
@pytest.mark.parametrize(("options", "sessions_of_sham"), [([], 1), (["--follow-all"], 3)])
def test_the_demos_stroke_swells_and_then_shrinks(tmp_path, options, sessions_of_sham):
    assert main(["demo", str(tmp_path), "--simulate-only", "--animals", "2", *options]) == 0
    first, swollen, shrunk = (
        read_volume(next(tmp_path.glob(f"bids/sub-02/ses-{day}/anat/*_roi.nii.gz"))).data.sum()
        for day in ("day1", "day3", "day14")
    )
    assert swollen / first == pytest.approx(1.4 / 1.15, rel=0.08)
    assert shrunk / first == pytest.approx(0.7 / 1.15, rel=0.08)
    assert len(list(tmp_path.glob("bids/sub-01/ses-*/anat/*_T2w.nii.gz"))) == sessions_of_sham
