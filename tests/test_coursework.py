"""The real nbgrader, from release to a CSV of grades."""

import copy
import csv
import re

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from tools.coursework import ASSIGNMENTS, generate, nbgrader

NAMES = sorted(path.stem for path in ASSIGNMENTS.glob("*.ipynb"))


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    generate(folder)
    return folder


def cells(notebook, kind, role):
    return [
        c
        for c in notebook.cells
        if c.cell_type == kind and c.metadata.get("nbgrader", {}).get(role)
    ]


def visible_constants(solved, released):
    """For each function, code that returns just what its visible test expects."""
    names = {}
    exec(next(c.source for c in solved.cells if c.cell_type == "code"), names)
    answers = {}
    for solution, test in zip(cells(solved, "code", "solution"), cells(released, "code", "grade")):
        name = solution.metadata.nbgrader.grade_id
        exec(solution.source, names)
        real, seen = names[name], []
        names[name] = lambda *args, real=real, seen=seen: seen.append(real(*args)) or seen[-1]
        exec(test.source, names)
        names[name] = real
        answers[name] = f"def {name}(*args):\n    return np.array({np.array(seen[0]).tolist()})"
    return answers


@pytest.mark.parametrize("name", NAMES)
def test_student_copies_hold_no_answers(course, name):
    solved = nbformat.read(ASSIGNMENTS / f"{name}.ipynb", 4)
    released = nbformat.read(course / "release" / name / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") for cell in released.cells)
    assert {cell.source for cell in cells(released, "markdown", "solution")} == {"YOUR ANSWER HERE"}
    for original, copied in zip(solved.cells, released.cells):
        for secret in re.findall(r"### BEGIN [A-Z ]+\n(.*?)\s*### END", original.source, re.DOTALL):
            assert max(secret.splitlines(), key=len) not in copied.source
    assert all("### BEGIN HIDDEN TESTS" in cell.source for cell in cells(solved, "code", "grade"))


@pytest.mark.parametrize("name", NAMES)
def test_autograder(course, name):
    solved = nbformat.read(ASSIGNMENTS / f"{name}.ipynb", 4)
    blank = nbformat.read(course / "release" / name / f"{name}.ipynb", 4)
    good, cheat, constants = (
        copy.deepcopy(blank),
        copy.deepcopy(blank),
        visible_constants(solved, blank),
    )
    for answer, right, wrong in zip(
        *(cells(nb, "code", "solution") for nb in (solved, good, cheat))
    ):
        right.source, wrong.source = answer.source, constants[answer.metadata.nbgrader.grade_id]
    tried = NotebookClient(copy.deepcopy(cheat), allow_errors=True).execute()
    assert not any(cell.outputs for cell in cells(tried, "code", "grade"))  # it passes what it sees

    for student, notebook in {"solved": good, "blank": blank, "constants": cheat}.items():
        folder = course / "submitted" / student / name
        folder.mkdir(parents=True)
        nbformat.write(notebook, folder / f"{name}.ipynb")
    nbgrader(course, "autograde", name)
    nbgrader(course, "generate_feedback", name)
    nbgrader(course, "export", "--to", "grades.csv")
    with open(course / "grades.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["assignment"] == name]
    full = sum(cell.metadata.nbgrader.points for cell in cells(solved, "code", "grade"))
    assert {row["student_id"]: float(row["score"]) for row in rows} == {
        "solved": full,
        "blank": 0,
        "constants": 0,
    }


def test_generating_again_keeps_submissions_and_grades(course):
    nbgrader(course, "export", "--to", "before.csv")
    submitted = sorted(course.glob("submitted/**/*.ipynb"))
    generate(course)
    nbgrader(course, "export", "--to", "after.csv")
    assert (course / "after.csv").read_text() == (course / "before.csv").read_text()
    assert sorted(course.glob("submitted/**/*.ipynb")) == submitted
