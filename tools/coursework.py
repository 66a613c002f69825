"""Make an nbgrader course, with student notebooks, from the solved assignments.

Usage: python -m tools.coursework [folder]
"""

import shutil
import subprocess
import sys
from pathlib import Path

from . import ROOT

ASSIGNMENTS = ROOT / "notebooks" / "assignments"
_CONFIG = """\
c = get_config()
c.CourseDirectory.course_id = "molcomm"
c.Execute.timeout = 120
"""


def nbgrader(course: Path, *arguments: str) -> None:
    """Run an nbgrader command in a course, and show its log only if it fails."""
    command = [sys.executable, "-m", "nbgrader", *arguments]
    done = subprocess.run(command, cwd=course, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(f"nbgrader {' '.join(arguments)} failed:\n{done.stderr}")


def generate(course: Path) -> None:
    """Write `source` and `release`. Submissions, grades and settings already there are kept."""
    course.mkdir(parents=True, exist_ok=True)
    config = course / "nbgrader_config.py"
    if not config.exists():
        config.write_text(_CONFIG, encoding="utf-8")
    for notebook in sorted(ASSIGNMENTS.glob("*.ipynb")):
        source = course / "source" / notebook.stem
        source.mkdir(parents=True, exist_ok=True)
        shutil.copy(notebook, source)
        nbgrader(course, "generate_assignment", notebook.stem, "--force")
        print(course / "release" / notebook.stem)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "course")
