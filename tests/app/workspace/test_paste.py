"""How a paste is read before the user has said anything about it."""

import pytest

from aidamri_bids.app.workspace.paste import preview_paste

TABLE = {
    "columns": ["participant_id", "group"],
    "rows": [[f"sub-{label}", ""] for label in ("01", "02", "10", "M7")],
    "grows": True,
}


def pasted(text, **choices):
    answer = preview_paste(TABLE, text, 0, 1, choices)
    return answer["problem"] or {(row, name): cell for row, name, cell in answer["cells"]}


@pytest.mark.parametrize(
    "text",
    [
        "02\tstroke\n01\tsham\n",
        "1\t02\tstroke\r\n2\t01\tsham\r\n\r\n",
        "\ufeffMouse\tGROUP\t\nSub-02\t stroke \t\n\t\t\n1\tsham\t\n",
        'Group\tID\n"stroke"\t02\nsham\t01',
        "Animal, Group\n02, stroke\n01, sham",
        "Animal;Group\r02;stroke\r01;sham",
        "Cohort 2\n\nMouse\tGroup\n02\tstroke\n01\tsham",
        "sham\nstroke\n",
        "Group\nsham\nstroke",
    ],
)
def test_forms_of_one_table(text):
    assert pasted(text) == {(0, "group"): "sham", (1, "group"): "stroke"}


@pytest.mark.parametrize(
    "text", ["2\t5\n1\t7\n10\t3", "Nr\tAnimal\tGroup\n1\t2\ta\n2\t1\tb", "01\t02\ta\n02\t01\tb"]
)
def test_numbers_are_not_taken_for_names_unasked(text):
    assert "Say how to match" in pasted(text)


def test_a_column_of_numbers_stays_one():
    assert pasted("Score\n2,5\n1,0") == {(0, "Score"): "2,5", (1, "Score"): "1,0"}
    assert pasted("2\n1") == {(0, "group"): "2", (1, "group"): "1"}


def test_a_repeated_heading_gets_a_column_of_its_own():
    assert pasted("ID\tGröße\tGRÖSSE\nm_7\t1\t2") == {(3, "Größe"): "1", (3, "GRÖSSE 2"): "2"}


def test_what_cannot_be_placed_is_refused():
    assert "sub-01 is there twice" in pasted("01\ta\nsub-01\tb")
    assert "5 rows do not fit" in pasted("a\nb\nc\nd\ne")
    assert "Say where" in pasted("01\ta", targets=["", ""])
    assert "the same column" in pasted("01\ta\tb", targets=["", "group", "group"])


def test_row_numbers_with_zeros_do_not_outrank_names_without():
    assert "Say how to match" in pasted("01\t10\ta\n02\t1\tb\n03\t2\tc")


def test_in_the_plan_an_animals_name_stands_for_all_its_scans():
    rows = [["a.nii", "sub-M1", ""], ["b.nii", "sub-M1", ""], ["c.nii", "sub-M2", ""]]
    plan = {"columns": ["source", "subject", "group"], "rows": rows, "alias": "subject"}

    def cells(text):
        return sorted(preview_paste(plan, text, 0, 1, {})["cells"])

    assert cells("M2\tx\nM1\ty") == [[0, "group", "y"], [1, "group", "y"], [2, "group", "x"]]
    assert cells("M2\nM1") == [[0, "subject", "M2"], [1, "subject", "M1"]]
    assert cells("c.nii\tM1") == [[2, "subject", "M1"]]
