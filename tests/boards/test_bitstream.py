"""The whole open flow, which takes about ten minutes."""

import json
import re


def test_umbrella_meets_timing_on_the_versa(linegate, tmp_path):
    shown = linegate("build", "umbrella", "--board", "versa-ecp5-5g", "-o", "my board")
    print(shown)
    clocks = json.loads((tmp_path / "my board" / "timing.json").read_text())["fmax"].values()
    # The pipeline, both receivers, and the transmitters.
    assert sorted(round(each["constraint"]) for each in clocks) == [100, 125, 125, 125]
    assert all(each["achieved"] >= each["constraint"] for each in clocks)
    bitstream = (tmp_path / "my board" / "top.bit").read_bytes()
    assert re.search(rb"Part: LFE5UM5G-45F.*\xff\xff\xbd\xb3", bitstream[:200], re.S)
