"""Which study a student gets, and writing its files."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..errors import DataError, check_choice, quoted
from . import case_cohort, clinic, competing, statins, switching
from .assignment import Assignment, Draws, plain

ASSIGNMENTS = {
    "clinic": clinic.ASSIGNMENT,
    "case-cohort": case_cohort.ASSIGNMENT,
    "switching": switching.ASSIGNMENT,
    "competing": competing.ASSIGNMENT,
    "statins": statins.ASSIGNMENT,
}


@dataclass(frozen=True)
class Copy:
    """One student's copy of an assignment."""

    name: str
    student: str
    course: str

    @classmethod
    def of(cls, assignment: str, student: str | int, course: str | int) -> "Copy":
        name = assignment.strip().lower() if isinstance(assignment, str) else assignment
        check_choice("assignment", name, list(ASSIGNMENTS))
        if not (who := plain("student", student)):
            raise DataError("student is blank. Give your name or student number, as your teacher asked.")
        return cls(name, who, plain("course", course))

    @property
    def assignment(self) -> Assignment:
        return ASSIGNMENTS[self.name]

    @property
    def effect(self) -> float:
        return round(self._draws("effect").uniform(*self.assignment.effects), 3)

    def files(self) -> dict[str, bytes]:
        made = self.assignment.files(self._draws("files"), self.effect)
        return {f"{self.name}_{name}": content for name, content in made.items()}

    def _draws(self, purpose: str) -> Draws:
        return Draws(self.name, self.student, self.course, purpose)


def assignment_files(
    assignment: str, student: str | int, *, folder: str | Path = ".", course: str | int = "", overwrite: bool = False
) -> tuple[Path, ...]:
    """Write one student's untidy files for one of the book's assignments, and return their paths.

    Each student gets invented patients of their own, and a true effect of their own. The same arguments give the same
    files in every release. `check_assignment` gives feedback on the answer.

    Parameters
    ----------
    assignment : {"clinic", "case-cohort", "switching", "competing", "statins"}
    student : str or int
        A name or number. Case, spaces and a number's leading zeros do not matter; accents and punctuation do.
    folder : str or Path
        It is made if need be.
    course : str or int
        Any label, such as ``"EPI 501, 2027"``, read like `student`. Another label gives everyone other files.
    overwrite : bool
        Replace files of these names that hold something else. Otherwise that is an error, and nothing is written.

    Returns
    -------
    tuple of Path
        The file of patients, then the others in the order of the assignment's page.

    Examples
    --------
    >>> import mscm, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print([path.name for path in mscm.assignment_files("clinic", "Your Name", folder=folder)])
    ['clinic_patients.csv', 'clinic_visits.csv']
    """
    copy = Copy.of(assignment, student, course)
    check_choice("overwrite", overwrite, (True, False))
    folder = Path(folder).expanduser()
    if os.path.isfile(folder):  # unlike Path.is_file, it never raises
        raise DataError(f"Cannot write in '{folder}', which is a file. Choose another folder=.")
    files = {folder / name: content for name, content in copy.files().items()}
    try:
        changed = [path for path, content in files.items() if path.exists() and path.read_bytes() != content]
        if changed and not overwrite:
            raise DataError(
                f"Nothing was written, because {quoted(str(path) for path in changed)} would be lost: edited, or made "
                "for another student or course. Choose another folder=, or pass overwrite=True to start afresh."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            if path in changed or not path.exists():
                path.write_bytes(content)
    except OSError as error:
        raise DataError(
            f"Cannot write in '{folder}' ({error.strerror}). Close any program that has the files open, or choose "
            "another folder=."
        ) from error
    return tuple(files)
