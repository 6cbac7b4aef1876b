import hashlib

import numpy as np
import pytest

import mscm
from mscm.assignments.assignment import Draws
from mscm.assignments.handing_out import ASSIGNMENTS, Copy

# A class may be working on these files. If this fails, undo the change; never update a digest.
RELEASED = {
    "clinic_patients.csv": "57cde4f32686509c",
    "clinic_visits.csv": "a4ba6840530fcd73",
    "case-cohort_patients.csv": "c695d00fc674e871",
    "case-cohort_assays.csv": "b42de4a4081aa949",
    "switching_patients.csv": "33ab17ddda65d5ab",
    "switching_spells.csv": "d36fdd741d9b3d7d",
    "competing_patients.csv": "2db6a8998e737054",
    "competing_visits.csv": "94046d714ad52f4c",
    "statins_patients.csv": "ab266f06da9217f9",
    "statins_visits.csv": "6e596de7cbb36685",
    "statins_pharmacy.csv": "79d22f0be651baa1",
}


@pytest.mark.parametrize("assignment", ASSIGNMENTS)
def test_a_students_files_never_change(assignment, tmp_path):
    paths = mscm.assignment_files(assignment, "Your Name", folder=tmp_path)
    found = {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in paths}
    assert found == {name: digest for name, digest in RELEASED.items() if name.startswith(assignment)}


def test_nor_does_the_reading_of_a_name_or_a_course():
    assert [Copy.of("clinic", *who).effect for who in [("Zoë Straße", ""), (7, "EPI 501"), ("名前", 2027)]] == [
        0.529,
        0.468,
        0.527,
    ]


def test_the_draws_are_numpys_frozen_ones():
    rng = Draws("a")
    before = np.random.Generator.bit_generator.__get__(rng).state
    mscm.simulate.klis(50, seed=rng)
    assert np.random.Generator.bit_generator.__get__(rng).state == before
    assert rng.random() != Draws("a").random()


@pytest.mark.parametrize(
    "spellings",
    [
        ["Zoë Name", " zoë  NAME\n", "ZOËNAME", "Zoe\u0308\u00a0Name", "\ufeffZoë Name"],
        [1234, "1234", "001234", " 12 34", 1234.0, np.int64(1234)],
    ],
)
def test_case_and_spacing_do_not_matter(spellings):
    assert len({Copy.of(" Clinic", one, "") for one in spellings}) == 1


@pytest.mark.parametrize("assignment", ASSIGNMENTS)
def test_students_and_courses_get_different_truths(assignment):
    assert len({Copy.of(assignment, student, "").effect for student in range(30)}) > 20
    assert len({Copy.of(assignment, 1, course).effect for course in range(30)}) > 20


def test_changed_files_are_kept_unless_we_are_told_otherwise(tmp_path):
    folder = tmp_path / "new" / "folder"
    patients, visits = mscm.assignment_files("switching", 1, folder=folder)
    original = visits.read_bytes()
    assert mscm.assignment_files("switching", 1, folder=folder) == (patients, visits)
    with pytest.raises(mscm.DataError, match="another student"):
        mscm.assignment_files("switching", 2, folder=folder)

    visits.write_text("my edits")
    patients.unlink()
    with pytest.raises(mscm.DataError, match=r"switching_spells.csv.*overwrite=True"):
        mscm.assignment_files("switching", 1, folder=folder)
    assert (visits.read_text(), patients.exists()) == ("my edits", False)
    mscm.assignment_files("switching", 1, folder=folder, overwrite=True)
    assert (visits.read_bytes(), patients.exists()) == (original, True)


def test_a_folder_that_is_a_file(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(mscm.DataError, match="another folder="):
        mscm.assignment_files("switching", 1, folder=tmp_path / "taken")


@pytest.mark.parametrize(
    ("assignment", "student", "message"),
    [
        (1, "a", "Choose one of 'clinic'"),
        ("clinic", " ", "Give your name"),
        ("clinic", None, "text or a whole number"),
        ("clinic", float("nan"), "text or a whole number"),
        ("clinic", True, "text or a whole number"),
    ],
)
def test_wrong_arguments(assignment, student, message, tmp_path):
    with pytest.raises(mscm.DataError, match=message):
        mscm.assignment_files(assignment, student, folder=tmp_path)


@pytest.mark.parametrize(("one", "other"), [("1001.0", 1001), ("O\u2019Neill", "O'Neill")])
def test_a_class_list_may_respell_a_student(one, other):
    assert Copy.of("clinic", one, "") == Copy.of("clinic", other, "")


@pytest.mark.parametrize(
    ("student", "course", "remedy"), [(float("nan"), "", "Give a name"), (1001, None, "leave course= out")]
)
def test_a_missing_label_is_not_to_be_put_in_quotes(student, course, remedy, tmp_path):
    with pytest.raises(mscm.DataError, match=remedy):
        mscm.assignment_files("clinic", student, course=course, folder=tmp_path)


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(mscm.DataError, match="which is a file"):
        mscm.assignment_files("clinic", 1001, folder=tmp_path / "notes")
    with pytest.raises(mscm.DataError, match="Cannot write"):
        mscm.assignment_files("clinic", 1001, folder=tmp_path / "notes" / "inside")
