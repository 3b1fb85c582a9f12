"""Meters against a token bucket in exact fractions."""

import random
from fractions import Fraction

import cocotb

from linegate.state import Meters
from linegate_sim.bench import Bench, run_bench
from tests.traffic import send

SECOND = 1 << 32
# Rates that divide a second exactly: a second's bytes or frames, the burst, and the longest frame.
PROFILES = [
    (1 << 20, 3000, 2000, 0),
    (1 << 32, 2500, 9216, 0),
    (1 << 10, 3, 9216, 1),
    (2, 100, 9216, 0),
]


class Bucket:
    def __init__(self, rate, burst, longest, per_frame):
        self.rate, self.burst, self.longest, self.per_frame = rate, burst, longest, per_frame
        self.tokens, self.then = burst, 0

    def conforms(self, length, now):
        earned = Fraction(now - self.then, SECOND) * self.rate
        self.tokens, self.then = min(self.burst, self.tokens + earned), now
        cost = 1 if self.per_frame else length
        if length > self.longest or cost > self.tokens:
            return 0
        self.tokens -= cost
        return 1


@cocotb.test()
async def every_frame_is_judged_as_a_token_bucket_would(dut):
    bench = await Bench.start(dut)
    registers, layout = (await bench.device()).registers, Meters(size=4).i.p.shape()
    driver, monitor, now = bench.driver(), bench.monitor(), 1 << 60

    def write_profiles(generation):
        for row, (rate, burst, longest, per_frame) in enumerate(PROFILES):
            profile = {"price": (SECOND << 16) // rate, "burst": SECOND * burst // rate}
            profile |= {"longest": longest, "per_frame": per_frame, "generation": generation}
            registers.write("profile", {"row": row} | {f"data.{k}": v for k, v in profile.items()})
        registers.link.flush()

    for generation in (1, 2):  # The second time, the buckets must start full again.
        await bench.call(write_profiles, generation)
        buckets, verdicts, index = [Bucket(*profile) for profile in PROFILES], [], 0
        for _ in range(1500):
            index = random.choice([index, index, random.randrange(4)])
            length, now = (
                random.choice([1, 46, 100, 1500, 2001]),
                now + random.choice([0, 1, 900, 1 << 21]),
            )
            verdicts.append((index, buckets[index].conforms(length, now)))
            send(driver, [layout.const({"index": index, "length": length, "time": now}).as_bits()])
        assert len(set(verdicts)) == 8
        bench.expect(monitor, [verdict for _, verdict in verdicts])
        await bench.drain()


def test_meters():
    run_bench(Meters(size=4), __name__)
