"""The driver's way into a cocotb simulation."""

import logging
from collections.abc import Sequence
from typing import Any

from cocotb.task import resume
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from linegate_tables import DeviceError

__all__ = ["AxiLiteTransport"]


class AxiLiteTransport:
    """Register accesses over ``s_axil_*``. ``read`` and ``write`` are for ``Bench.call``."""

    def __init__(self, dut: Any) -> None:
        logging.getLogger(f"cocotb.{dut._name}.s_axil").setLevel(logging.WARNING)
        self.master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)

    async def access(self, addresses: Sequence[int], words: Sequence[int] | None) -> list[int]:
        """Write the words, or with ``None`` read them."""
        results = []
        for n, address in enumerate(addresses):
            if words is None:
                answer = await self.master.read(address, 4)
                results.append(int.from_bytes(answer.data, "little"))
            else:
                answer = await self.master.write(address, words[n].to_bytes(4, "little"))
            if answer.resp != AxiResp.OKAY:
                raise DeviceError(f"The device refused an access to address {address:#x}")
        return results

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None:
        resume(self.access)(addresses, words)

    def read(self, addresses: Sequence[int]) -> list[int]:
        return resume(self.access)(addresses, None)
