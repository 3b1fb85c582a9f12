"""Steers frames by the tenant in a header of our own, and takes that off at the last hop."""

from typing import Annotated

from linegate.match import ExactMatch, action
from linegate.parse import Header, ParseGraph
from linegate.parse.protocols import ETHERNET
from linegate.pipelines import FrameProgram, Pipeline
from linegate_tables import Design, Entry, Plan
from linegate_tables.config import Document, Port, Section, number

LABEL = Header({"tenant": 24, "hops": 8, "type": 16})


@action(port=8, last_hop=1)
def send(m, i, o, entry):
    m.d.sync += [o.label.hops.eq(i.label.hops - 1), o.forward(entry.port)]
    with m.If(entry.last_hop):
        m.d.sync += [o.strip.eq(ETHERNET.size + LABEL.size), o.plain.valid.eq(1)]
        m.d.sync += [o.plain.eth.dst.eq(i.eth.dst), o.plain.eth.src.eq(i.eth.src)]
        m.d.sync += o.plain.eth.type.eq(i.label.type)


def relay(*, width=512, tenants=256):
    graph = ParseGraph()
    graph.add("eth", ETHERNET)
    graph.link("eth", graph.add("label", LABEL), when=lambda eth: eth.type == 0x88B5)
    p = FrameProgram(width=width)
    p.parse(graph, window=64)
    p.push("plain", eth=(ETHERNET, {}))
    p.table("tenants", key=["label.tenant"], match=ExactMatch, size=tenants, actions=[send])

    @p.step
    def check(m, i, o):
        with m.If(~i.label.valid):
            m.d.sync += o.to_host("no_label")
        with m.Elif(i.tenants.miss):
            m.d.sync += o.drop("unknown_tenant")
        with m.Elif(i.parsed.label.hops == 0):
            m.d.sync += o.drop("looping")

    return Pipeline(p)


class Tenant(Section):
    id: Annotated[int, number(0, 0xFFFFFF)]
    port: Port
    last_hop: bool = False


class Config(Section):
    tenants: list[Tenant]


def compile_relay(path):
    document, entries = Document(path), {}
    for n, tenant in enumerate(document.read(Config).tenants):
        document.claim(tenant.id, ("tenants", n, "id"), f"tenant {tenant.id}")
        entries[tenant.id,] = Entry("send", {"port": tenant.port, "last_hop": tenant.last_hop})
    return Plan(tables={"tenants": entries})


RELAY = Design("relay", relay, compile_relay)
