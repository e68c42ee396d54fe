import json
import re
from pathlib import Path

from support.runs import rho


def test_the_demo_ends_with_a_resonance_and_the_one_file_to_open(tmp_path):
    lines = rho("demo", "--out", tmp_path, "--count", 2).stdout.splitlines()
    page = Path(lines[-1].removeprefix("Open "))
    ending, text = "\n".join(lines[-8:]), page.read_text()
    assert "from the published levels" in ending
    # An independent fit of these levels gives g = 5.58(15) and a m_rho = 0.4867(36).
    for number in ("5.58(15)", "0.4867(36)"):
        assert number in ending
        assert number in text
    assert text.index("were not computed here") < text.index("5.58(15)")
    assert "No resonance fit" not in text
    assert 'id="warnings"' not in text
    assert 'id="figure-phase_shift"' in text
    (link,) = re.findall(r'href="([^#"]+)"', text)
    assert (page.parent / link).samefile(tmp_path / "out" / "report.html")
    options = "--L", 16, "--m-pi", "0.1673(16)", "--spacing", "0.1239(13)", "--json"
    again = rho("phase-shift", page.with_name("levels.csv"), *options).stdout
    assert json.loads(again) == json.loads(page.with_name("results.json").read_text())
