"""A suite written against 609ae94, firmware tests included, still passes."""

from tests.support.commands import tool
from tests.support.releases import RECORD, lost, matrix_of, passes, written_in


def test_a_users_suite_passes_and_its_matrix_has_the_keys_and_requirements(project):
    tool("cc"), tool("c++")
    options = ["--hil-bench=emulator", "--hil-report=report", "-o", "hil_chip_path="]
    assert passes(project, "pytest", "api_suite.py", *options) == written_in("api_suite.py")
    present, _ = matrix_of(project)
    assert lost({table: RECORD[table] for table in ("matrix", "requirements")}, present) == []
