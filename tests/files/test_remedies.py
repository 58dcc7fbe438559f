"""The remedy that a reader names can be followed as it is written."""

import re
import shlex

import pytest

from running import hil_json, refusal


@pytest.mark.slow
def test_column_names_with_spaces_can_be_pasted(tmp_path):
    rows = [f"{n},b{n % 3},{-50 - 9 * ((n + n // 3) % 3)}" for n in range(18)]
    (tmp_path / "log.csv").write_text("\n".join(["t,beam id,RSS (dBm)", *rows]))
    line = ("estimate", "log.csv", "--learn", "log.csv")
    said = refusal(*line, cwd=tmp_path)
    options = re.search(r"Give (.*?) and (--power-column) with one of (.*?)\. ", said).groups()
    results = hil_json(*line, *shlex.split(" ".join(options)), cwd=tmp_path)
    assert [result["beam"] for result in results[:3]] == ["b0", "b2", "b1"]


@pytest.mark.slow
def test_a_codebook_is_not_sent_to_an_option_that_its_command_lacks(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("angle_deg,mean,spread\n-10,-3,1\n10,-9,1\n")
    said = refusal("align", "--set", f"array.codebook={tmp_path}")
    assert "keep just the angle and a named column of dB" in said
