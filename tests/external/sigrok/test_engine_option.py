"""`hil test --engine sigrok` on a family that sigrok cannot decode."""

from tests.support.commands import run, tool
from tests.support.paths import ROOT


def test_a_family_with_its_own_protocol_and_no_decoders_is_refused_once(tmp_path):
    tool("sigrok-cli")
    family = ROOT / "tests/released/lantern"
    done = run("hil", "test", "lantern", "--chip-path", family, "--engine", "sigrok", cwd=tmp_path)
    assert done.returncode == 2, done.stdout + done.stderr
    assert (done.stdout + done.stderr).count("leave the option out") == 1
    assert "Traceback" not in done.stderr
