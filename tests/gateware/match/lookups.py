"""A bench for one engine in a stage, with the driver."""

import cocotb
from amaranth.lib import data

from linegate.match import Stage, action
from linegate_sim.bench import Bench, run_bench
from linegate_tables import Entry
from tests.traffic import consecutive, send


@action(value=16)
def answer(m, i, o, entry):
    m.d.sync += o.value.eq(entry.value)


def entry(value):
    return Entry("answer", {"value": value})


class Lookups:
    async def start(self, dut):
        self.bench = bench = await Bench.start(dut)
        self.width = bench.options["width"]
        self.table = (await bench.device()).tables["table"]
        await bench.until(lambda: dut.ready.value)
        self.driver, self.taken, self.output = (
            bench.driver(),
            bench.monitor("s_axis"),
            bench.monitor(),
        )
        return self

    async def update(self, changes):
        await self.bench.call(self.table.update, {k: v and entry(v) for k, v in changes.items()})

    async def look_up(self, keys):
        first = len(self.output.received)
        send(self.driver, keys)
        await self.bench.until(lambda: len(self.output.received) == first + len(keys))
        return [word >> self.width for word in self.output.received[first:]]

    async def during(self, keys, work):
        """Look the keys up round and round, one on every clock, while the work is done."""
        first, task = len(self.output.received), cocotb.start_soon(work)
        while not task.done():
            send(self.driver, keys)
            await self.bench.until(lambda: len(self.driver._sendQ) < 2)
        await task
        await self.bench.wait(self.bench.options["latency"] + 5)
        assert consecutive(self.output.cycles[first:])
        assert self.output.cycles == [c + self.bench.options["latency"] for c in self.taken.cycles]
        return [
            (word % (1 << self.width), word >> self.width) for word in self.output.received[first:]
        ]


def check(module, match, fields, size, tests, kinds=None, **options):
    """``fields`` are those of the key, most significant first."""
    layout = data.StructLayout({**dict(reversed(fields.items())), "value": 16})
    stage = Stage(
        layout, "table", key=list(fields), match=match, size=size, actions=[answer], kinds=kinds
    )
    run_bench(
        stage, module, tests=tests, width=sum(fields.values()), latency=stage.latency, **options
    )
