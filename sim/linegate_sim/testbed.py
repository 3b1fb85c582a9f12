"""A simulated pipeline with its driver and its controller."""

import math
from collections.abc import Iterable, Sequence
from typing import Self

from linegate_tables import Build, Controller, Device, Plan

from .fast import FastSimulator
from .ledger import Ledger, Outcome
from .simulator import NEVER, Activity, Offer, SimulationError, Simulator, Stop, clock_hz

__all__ = ["Testbed"]

_POLL = 4096  # Clocks from one visit of the controller to the next, while frames are flowing.
_SLICE = 1 << 18  # Clocks between returns to Python, so that an interrupt is noticed.


class Testbed:
    """Sends frames through a pipeline. Use it in a ``with`` statement.

    Parameters
    ----------
    build : Build
    plan : Plan, optional
        Loaded over AXI4-Lite before any frame is sent.
    simulator : Simulator, optional
        The fast one by default.

    Attributes
    ----------
    device : Device
    controller : Controller or None
    epoch : int
        The cycle at which the pipeline was loaded and ready: time zero.
    """

    __test__ = False  # Despite the name, pytest has nothing to collect here.

    def __init__(
        self, build: Build, plan: Plan | None = None, *, simulator: Simulator | None = None
    ):
        self.simulator = simulator or FastSimulator(build)
        self._manifest = build.manifest
        self.clock_hz = clock_hz(build.manifest["blocks"]["core"]["width"])
        self._start(plan)

    def _start(self, plan: Plan | None) -> None:
        self.device = Device(self._manifest, self.simulator)
        self._ledger = Ledger(self.device.registers.properties["reasons"])
        self.controller: Controller | None = None
        if plan is not None:
            plan.load(self.device)
            self.controller = plan.controller(self.device) if plan.controller else None
        while not self.device.registers.read("ready"):
            pass
        self.epoch = self._next_visit = self.simulator.cycle

    def reset(self, plan: Plan | None = None) -> None:
        """Reset the gateware, losing the frames in it, and load it afresh."""
        self.simulator.reset()
        self._start(plan)

    def send(self, frames: Iterable[Offer | bytes], *, serial: bool = False) -> list[Outcome]:
        """Send frames, wait for all to leave, and say what became of each."""
        offers = [frame if isinstance(frame, Offer) else Offer(frame) for frame in frames]
        return self.settle(self.clock(offers, drain=True, serial=serial))

    def clock(self, frames: Sequence[Offer], *, drain: bool, serial: bool = False) -> Activity:
        """Run until these frames have all started, or with ``drain`` until all have left."""
        simulator, controller = self.simulator, self.controller
        simulator.offer(frames)
        while True:
            due = irq_after = NEVER
            if controller is not None:
                irq_after = 0 if serial else self._next_visit
                if controller.due is not None:
                    due = self.epoch + math.ceil(controller.due * self.clock_hz) + 1
            deadline = min(due, max(simulator.cycle, frames[-1].due if frames else 0) + _SLICE)
            stop = simulator.advance(
                drain=drain, serial=serial, deadline=deadline, irq_after=irq_after
            )
            if stop == Stop.LOCKED_UP:
                raise SimulationError(f"the gateware locked up before cycle {simulator.cycle:,}")
            if stop == Stop.BROKEN_STREAM:
                raise SimulationError("the gateware sent a beat with holes in its keep")
            finished = stop == Stop.DONE
            if controller and (stop == Stop.IRQ or simulator.cycle >= due or (finished and drain)):
                controller.service((simulator.cycle - self.epoch) / self.clock_hz)
                self._next_visit = simulator.cycle + _POLL
            if finished:
                return simulator.collect()

    def settle(self, activity: Activity) -> list[Outcome]:
        """Turn what :meth:`clock` returned into the outcomes of the frames that it finished."""
        return self._ledger.settle(activity)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.simulator.close()
