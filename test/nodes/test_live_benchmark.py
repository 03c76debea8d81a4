"""tools/live-benchmark needs ROS 2, so its test is here and not in test/tools."""

import re
import subprocess
import sys
from pathlib import Path

from yards import write_yards


def test_it_counts_what_the_node_returns(ros, tmp_path):
    script = Path(__file__).parents[2] / "tools/live-benchmark"
    bag = write_yards(tmp_path / "bag")
    line = [sys.executable, script, bag, "--seconds", "1", "--rate", "0.5", "-p", "realism.enabled:=false"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    sent, returned = map(int, re.search(r"0 - +\d+ +(\d+) +(\d+)", done.stdout).groups())
    assert 0 < returned <= sent
