"""Verilog with conventional AXI port names, for simulators and for other people's designs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, Const, Elaboratable, Module, Signal, Value
from amaranth.lib import stream, wiring

from .control import BUS, AxiLiteBridge, Identity
from .stream import Beat, FromAxiStream, ToAxiStream
from .verilog import convert

__all__ = ["Export", "export"]


@dataclass(frozen=True)
class Export:
    """A design as Verilog.

    Attributes
    ----------
    top : str
        The top module, and the start of every other module's name.
    manifest : dict or None
        If the design has registers.
    inputs, outputs : dict of str to int
        The top module's ports and their widths.
    """

    top: str
    verilog: str
    manifest: dict[str, Any] | None
    inputs: dict[str, int]
    outputs: dict[str, int]


class _Top(Elaboratable):
    def __init__(self, core: wiring.Component, name: str, parameters: Mapping[str, Any]) -> None:
        self._m = m = Module()
        m.submodules.core = self._core = core
        self._name, self._parameters = name, parameters
        self.inputs: dict[str, Signal] = {}
        self.outputs: dict[str, Signal] = {}
        self.manifest: dict[str, Any] | None = None

        for name in getattr(core, "domains", ["sync"]):
            prefix = "" if name == "sync" else f"{name}_"
            m.domains += (domain := ClockDomain(name))
            self._pin(f"{prefix}clk", wiring.In, domain.clk)
            self._pin(f"{prefix}rst", wiring.In, domain.rst)
        for name, member in core.signature.members.items():
            self._member([name], member.flow, getattr(core, name))

    def _pin(self, name: str, flow: wiring.Flow, value: Any) -> None:
        if isinstance(value, Const) or not len(value := Value.cast(value)):
            return
        pin = Signal(len(value), name=name)
        if flow == wiring.In:
            self.inputs[name] = pin
            self._m.d.comb += value.eq(pin)
        else:
            self.outputs[name] = pin
            self._m.d.comb += pin.eq(value)

    def _pins(self, prefix: str, interface: Any) -> None:
        for path, member, value in interface.signature.flatten(interface):
            self._pin("_".join((prefix, *map(str, path))), member.flow, value)

    def _member(self, path: list[str], flow: wiring.Flow, member: Any) -> None:
        signature = getattr(member, "signature", None) if not isinstance(member, Value) else None
        if isinstance(member, list):
            for index, item in enumerate(member):
                self._member([*path, str(index)], flow, item)
        elif not isinstance(signature, wiring.Signature):
            self._pin("_".join(path), flow, member)
        elif signature == BUS.flip():
            self._bus(member)
        elif isinstance(signature, stream.Signature):
            named = path[1:] if path[0] in ("i", "o") else path
            self._stream(
                "_".join(["s_axis" if flow == wiring.In else "m_axis", *named]), flow, member
            )
        else:
            self._pins("_".join(path), member)

    def _bus(self, bus: Any) -> None:
        m = self._m
        m.submodules.bridge = bridge = AxiLiteBridge()
        m.submodules.identity = identity = Identity(
            self._core, name=self._name, parameters=self._parameters
        )
        wiring.connect(m, bridge.bus, identity.bus)
        self._pins("s_axil", bridge.axi)
        self.manifest = identity.manifest

    def _stream(self, prefix: str, flow: wiring.Flow, port: Any) -> None:
        m, shape = self._m, port.payload.shape()
        if not isinstance(shape, Beat):
            self._pin(f"{prefix}_tdata", flow, port.payload)
            self._pin(f"{prefix}_tvalid", flow, port.valid)
            self._pin(f"{prefix}_tready", flow.flip(), port.ready)
            return
        incoming = flow == wiring.In
        adapter = (FromAxiStream if incoming else ToAxiStream)(width=shape["data"].width)
        m.submodules[prefix] = adapter
        source, sink = (adapter.o, port) if incoming else (port, adapter.i)
        m.d.comb += [sink.payload.eq(source.payload), sink.valid.eq(source.valid)]
        if not isinstance(source.ready, Const):
            m.d.comb += source.ready.eq(sink.ready)
        self._pins(prefix, adapter.axis)

    def elaborate(self, platform: Any) -> Module:
        return self._m


def export(
    core: wiring.Component,
    name: str,
    *,
    parameters: Mapping[str, Any] | None = None,
    module: str = "",
) -> Export:
    """Convert a core or a pipeline to one self-contained Verilog file.

    Streams ``i`` and ``o`` become ``s_axis_*`` and ``m_axis_*``, and any other stream
    ``s_axis_<name>_*`` or ``m_axis_<name>_*``. The register bus becomes ``s_axil_*``. ``rst`` is
    synchronous and active high. ``name`` and ``parameters`` go into the manifest. The top
    ``module`` is ``linegate_<name>`` unless it is given.
    """
    module = module or "linegate_" + re.sub(r"\W", "_", name, flags=re.ASCII)
    top = _Top(core, name, parameters or {})
    return Export(
        top=module,
        verilog=convert(top, module, [*top.inputs.values(), *top.outputs.values()]),
        manifest=top.manifest,
        inputs={name: len(pin) for name, pin in top.inputs.items()},
        outputs={name: len(pin) for name, pin in top.outputs.items()},
    )
