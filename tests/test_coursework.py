"""The real nbgrader, from release to a CSV of grades."""

import copy
import csv
import re

import nbformat
import numpy as np
import pytest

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
        answers[name] = f"def {name}(*args):\n    return np.array({np.array(seen[0]).tolist()})"
        exec(f"{answers[name]}\n{test.source}", names)  # the constant does pass what it can see
        names[name] = real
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


def submit(course, name):
    """Hand in a solved copy, a blank one, and one that returns the visible constants."""
    solved = nbformat.read(ASSIGNMENTS / f"{name}.ipynb", 4)
    blank = nbformat.read(course / "release" / name / f"{name}.ipynb", 4)
    good, cheat = copy.deepcopy(blank), copy.deepcopy(blank)
    constants = visible_constants(solved, blank)
    for answer, right, wrong in zip(
        *(cells(nb, "code", "solution") for nb in (solved, good, cheat))
    ):
        right.source, wrong.source = answer.source, constants[answer.metadata.nbgrader.grade_id]
    for student, notebook in {"solved": good, "blank": blank, "constants": cheat}.items():
        folder = course / "submitted" / student / name
        folder.mkdir(parents=True)
        nbformat.write(notebook, folder / f"{name}.ipynb")
    return sum(cell.metadata.nbgrader.points for cell in cells(solved, "code", "grade"))


def test_autograder(course):
    expected = {}
    for name in NAMES:
        expected |= {
            (name, "solved"): submit(course, name),
            (name, "blank"): 0,
            (name, "constants"): 0,
        }
        nbgrader(course, "autograde", name)
    nbgrader(course, "generate_feedback", NAMES[0], "--student", "solved")
    assert list(course.glob("feedback/solved/*/*.html"))
    generate(course)  # releasing again must lose no grade
    nbgrader(course, "export", "--to", "grades.csv")
    with open(course / "grades.csv", encoding="utf-8") as file:
        scores = {
            (r["assignment"], r["student_id"]): float(r["score"]) for r in csv.DictReader(file)
        }
    assert scores == expected
