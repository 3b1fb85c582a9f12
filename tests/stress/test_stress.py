"""Damaged frames in every pipeline, and a short soak of each. ``LINEGATE_SEED`` picks others."""

import json
import os
import random
import zlib
from collections import Counter

import pytest

from linegate_sim import CardBed, Testbed
from linegate_tables import find_design

from .soak import Watched, damaged, judge, soak, soak_tester
from .subjects import SUBJECTS, classifier, mutated, vxlan_gateway


@pytest.fixture(autouse=True)
def _seeded():
    random.seed(int(os.environ.get("LINEGATE_SEED", "1")))


@pytest.mark.parametrize("width", [64, 512])
@pytest.mark.parametrize("name", SUBJECTS)
def test_a_damaged_frame_is_accounted_for_and_spares_the_next(name, width, tmp_path):
    subject, reasons = SUBJECTS[name](tmp_path, width), Counter()
    with Testbed(subject.build, subject.plans[0], simulator=Watched(subject.build)) as bed:
        for stalls in ((0, 0), (0.3, 0.3)):
            bed.simulator.stall(*stalls, seed=1)
            good = random.choices(subject.cases, k=1500)
            pairs = [(damaged(random.choice(subject.cases)), case.offer) for case in good]
            outcomes = bed.send(offer for pair in pairs for offer in pair)
            for (bad, _), outcome in zip(pairs, outcomes[::2], strict=True):
                judge(bad, (), outcome)
                reasons[outcome.reason] += 1
            left = [[(copy.port, copy.data) for copy in each.copies] for each in outcomes[1::2]]
            assert left == [case.results[0] for case in good]
            bed.simulator.audit(bed.device)
    assert {"", "runt", "oversize", "bad_frame"} < reasons.keys()


def test_the_tester_captures_damaged_frames_and_the_good_ones_between(tmp_path):
    good = [
        case.offer.data
        for each in (vxlan_gateway, classifier)
        for case in each(tmp_path, 512).cases
    ]
    sent = [frame for each in random.choices(good, k=700) for frame in (mutated(each), each)]
    (path := tmp_path / "tester.json").write_text(json.dumps({"monitor": {"snap": 128}}))
    with CardBed(*find_design("tester").prepare(path)) as bed:
        bed.simulator.cable(1, None)
        for frame in sent:
            bed.simulator.play(1, frame)
        captures = [each for step in bed.run() for each in step.captures]
        counters = bed.device.macs[1].statistics()
    legal = [frame.ljust(60, b"\0") for frame in sent if len(frame) <= 9216]
    assert [(each.data, each.length, each.hash) for each in captures] == [
        (frame[:128], len(frame), zlib.crc32(frame)) for frame in legal
    ]
    assert counters["oversize"] == len(sent) - len(legal) > 0


@pytest.mark.parametrize("name", SUBJECTS)
def test_a_short_soak(name, tmp_path):
    done = soak(SUBJECTS[name](tmp_path, 512), 8000, batch=1000)
    assert min(done["resets"], done["reloads"], done["drop"]) > 0


def test_a_short_soak_of_the_tester(tmp_path):
    assert soak_tester(tmp_path, 4000, batch=480)["resets"]
