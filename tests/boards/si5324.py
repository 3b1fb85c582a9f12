"""The SUME's I2C bus, with its PCA9548 switch and its Si5324, from their data sheets."""

from cocotb.triggers import FallingEdge, First, RisingEdge, Timer, ValueChange

CRYSTAL_HZ = 114.285e6


class Bus:
    """It does not answer the first transfer, as if it were still waking, and it stretches SCL."""

    def __init__(self, dut):
        self._dut, self._scl, self._sda = dut, dut.i2c_0__scl__io_level, dut.i2c_0__sda__io_level
        self._channels, self._registers, self._transfers = 0, {}, 0

    async def _byte(self):
        """It is None at a STOP."""
        byte = 0
        for _ in range(8):
            await RisingEdge(self._scl)
            byte = byte << 1 | int(self._sda.value)
            await First(FallingEdge(self._scl), ValueChange(self._sda))
            if self._scl.value:
                assert self._sda.value, "a START inside a transfer"
                return None
        return byte

    def _answers(self, address):
        awake = self._transfers > 1 and not self._dut.i2c_0__switch_rst__io.value
        behind = self._channels >> 4 & 1 and not self._dut.i2c_0__si5324_rst__io.value
        return awake and (address == 0x74 << 1 or (address == 0x68 << 1 and behind))

    async def _transfer(self):
        data, self._transfers = [], self._transfers + 1
        while (byte := await self._byte()) is not None:
            data.append(byte)
            self._dut.i2c_0__sda__io_low.value = bool(self._answers(data[0]))
            self._dut.i2c_0__scl__io_low.value = 1
            await Timer(500, "ns")
            self._dut.i2c_0__scl__io_low.value = 0
            await RisingEdge(self._scl)
            await FallingEdge(self._scl)
            self._dut.i2c_0__sda__io_low.value = 0
        if self._answers(data[0]) and data[0] == 0x74 << 1:
            self._channels = data[1]
        elif self._answers(data[0]):
            self._registers |= dict(enumerate(data[2:], data[1]))

    def _divider(self, first, bits):
        return int.from_bytes(bytes(self._registers[first + n] for n in range(3))) % (1 << bits) + 1

    async def output_hz(self):
        """Serve the bus until the Si5324 is told to calibrate."""
        while not self._registers.get(136, 0) & 0x40:
            await FallingEdge(self._sda)
            if self._scl.value:
                await self._transfer()
        r = self._registers
        free_running, bypassed, output_off = r[0] & 0x40, r[0] & 0x02, r[10] & 0x04
        assert (bool(free_running), bypassed, output_off) == (True, 0, 0)
        compared = CRYSTAL_HZ / self._divider(46, 19)
        oscillator = compared * ((r[40] >> 5) + 4) * self._divider(40, 20)
        assert (2e3 <= compared <= 2e6, 4.85e9 <= oscillator <= 5.67e9) == (True, True)
        return oscillator / ((r[25] >> 5) + 4) / self._divider(31, 20)
