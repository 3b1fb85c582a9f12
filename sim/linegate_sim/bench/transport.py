"""The driver's way into a cocotb simulation."""

import logging
from collections.abc import Coroutine, Sequence
from typing import Any

from cocotb.task import resume
from cocotb.triggers import SimTimeoutError, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from linegate_tables import DeviceError

__all__ = ["AxiLiteTransport"]

_PATIENCE_MS = 5  # Of simulated time: enough to zero a table of a million rows.


async def _answer(access: Coroutine[Any, Any, Any], address: int) -> Any:
    try:
        return await with_timeout(access, _PATIENCE_MS, "ms")
    except SimTimeoutError:
        raise DeviceError(f"The device did not answer at address {address:#x}") from None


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
                answer = await _answer(self.master.read(address, 4), address)
                results.append(int.from_bytes(answer.data, "little"))
            else:
                raw = words[n].to_bytes(4, "little")
                answer = await _answer(self.master.write(address, raw), address)
            if answer.resp != AxiResp.OKAY:
                raise DeviceError(f"The device refused an access to address {address:#x}")
        return results

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None:
        resume(self.access)(addresses, words)

    def read(self, addresses: Sequence[int]) -> list[int]:
        return resume(self.access)(addresses, None)
