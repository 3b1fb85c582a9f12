"""A VXLAN gateway (RFC 7348): load balancer, IP router and layer-2 tunnel endpoint."""

from typing import Any

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import enum

from ..hash import CrcHash, Modulo, crc_algorithm
from ..match import ExactMatch, PrefixMatch, action
from ..parse import Header, ParseError, ParseGraph, add_stack, add_vxlan
from ..parse.protocols import ETHERNET, IPV4, UDP, VXLAN, VXLAN_PORT, EtherType, IpProtocol
from .pipeline import Pipeline
from .program import FrameProgram

__all__ = ["MOST_BACKENDS", "VxlanGateway"]

MACS = Header({"dst": 48, "src": 48})
ARP_REQUEST, ARP_REPLY = 1, 2
DYNAMIC_PORTS = 0xC000  # 49152 and up: RFC 7348, section 5.
MOST_BACKENDS = 256


class Path(enum.Enum, shape=3):  # type: ignore[call-arg]
    """What is still to be done with a frame."""

    NOTHING = 0
    ROUTE = 1
    BALANCE = 2
    BRIDGE = 3
    FLOOD = 4


def is_group(mac: Value) -> Value:
    return mac[40]


def is_unroutable(i: Any) -> Value:
    """The destination is loopback, link-local or multicast (RFC 1812, 3927 and 4291)."""
    v4 = (i.ipv4.dst[24:] == 127) | (i.ipv4.dst[16:] == 0xA9FE) | i.ipv4.dst[29:].all()
    return v4 | i.ipv6.dst[120:].all() | (i.ipv6.dst[118:] == 0xFE80 >> 6)


def tunnel_to(o: Any, vtep: Value) -> list[Any]:
    return [o.tunnel.valid.eq(1), o.target.eq(vtep)]


@action(port=8)
def to_port(m: Module, i: Any, o: Any, entry: Any) -> None:
    with m.If(~i.tunnelled & (entry.port == i.port)):
        m.d.sync += o.drop("same_port")
    with m.Else():
        m.d.sync += o.forward(entry.port)


@action(vtep=32)
def to_vtep(m: Module, i: Any, o: Any, entry: Any) -> None:
    with m.If(i.tunnelled):
        m.d.sync += o.drop("tunnel_to_tunnel")
    with m.Else():
        m.d.sync += tunnel_to(o, entry.vtep)


@action()
def no_route(m: Module, i: Any, o: Any, entry: Any) -> None:
    m.d.sync += o.drop("no_route")


class VxlanGateway(Pipeline):
    """Balances service addresses over VTEPs, routes, and bridges ports into VNIs.

    Parameters
    ----------
    width : int
        Datapath bits.
    polynomial : str
        The CRC that picks a backend from the source address.
    addresses : int
        Slots for service addresses and the gateway's own.
    backends : int
        Backends of all services together.
    buckets : int
        Hash buckets of all consistently balanced services together.
    routes : int
        IPv4 prefixes.
    routes6 : int
        IPv6 prefixes.
    vnis : int
        Slots for VNIs.
    macs : int
        Slots for MAC addresses.
    flood : int
        Flood list entries: for each segment, two per port and one per peer.
    """

    def __init__(
        self,
        *,
        width: int = 512,
        polynomial: str = "crc-32",
        addresses: int = 256,
        backends: int = 1024,
        buckets: int = 16384,
        routes: int = 2000,
        routes6: int = 500,
        vnis: int = 256,
        macs: int = 4096,
        flood: int = 1024,
    ) -> None:
        self._p = p = FrameProgram(width=width)
        self._mac, self._vtep = p.setting("mac", 48), p.setting("vtep", 32)
        udp_port = p.setting("udp_port", 16, init=VXLAN_PORT)

        graph = ParseGraph()
        add_stack(graph, extensions=1, transports=("tcp", "udp", "sctp"))
        add_vxlan(graph, port=udp_port, vlans=0, extensions=0, transports=("tcp", "udp", "sctp"))
        p.parse(graph)

        outer = {"version": 4, "ihl": 5, "ttl": 64, "protocol": IpProtocol.UDP, "src": self._vtep}
        p.push(
            "tunnel",
            eth=(ETHERNET, {"src": self._mac, "type": EtherType.IPV4}),
            # With DF set the ID may be constant (RFC 6864), and VTEPs do not reassemble anyway.
            ipv4=(IPV4, {**outer, "df": 1}),
            udp=(UDP, {"dport": udp_port}),
            vxlan=(VXLAN, {"vni_valid": 1}),
        )
        p.push("link", macs=(MACS, {"src": self._mac}))
        p.declare(path=Path, target=32, ip_length=17, mtu=14)

        self._terminate(vnis, flood)
        self._inspect()
        self._find_address(addresses, backends, buckets)
        self._learn(macs)
        self._bridge(macs)
        self._route_ipv6(routes6)
        self._balance(polynomial, backends, buckets)
        p.replicate(first="flood_first", copies="copies")
        p.table(
            "flood",
            key=["copy"],
            match=None,
            size=flood,
            actions=[to_port, to_vtep],
            when=lambda i: i.path == Path.FLOOD,
        )
        self._encapsulate()
        self._route_ipv4(routes)
        super().__init__(p)

    def _terminate(self, vnis: int, flood: int) -> None:
        """Find the frame's VNI, and take it out of its tunnel if that ends here."""
        p = self._p
        p.declare(tunnelled=1, transit_udp=1, outer_checksum_ok=1, ip_end=17, udp_end=17)
        p.declare(vni=24, origin=32, bridged=1, learning=1)
        p.declare(flood_first=range(max(2, flood)), flood_count=range(flood + 1))

        @p.step
        def find_tunnel(m: Module, i: Any, o: Any) -> None:
            to_us = (i.eth.dst == self._mac) & i.ipv4.valid & (i.ipv4.dst == self._vtep)
            m.d.sync += [
                o.tunnelled.eq(to_us & i.vxlan.valid & ~i.ipv4.mf),
                o.transit_udp.eq(~to_us & i.udp.valid),
                o.outer_checksum_ok.eq(i.ipv4.checksum_ok),
                o.ip_end.eq(i.ipv4.offset + i.ipv4.length),
                o.udp_end.eq(i.udp.offset + i.udp.length),
                o.origin.eq(i.ipv4.src),
            ]

        p.decapsulate(when=lambda i: i.tunnelled)
        segment = {"first": range(max(2, flood)), "count": range(flood + 1), "learning": 1}

        def join(o: Any, entry: Any) -> list[Any]:
            return [
                o.bridged.eq(1),
                o.learning.eq(entry.learning),
                o.flood_first.eq(entry.first),
                o.flood_count.eq(entry.count),
            ]

        @action(vni=24, **segment)
        def access(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.vni.eq(entry.vni), *join(o, entry)]

        @action(**segment)
        def bridged(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += join(o, entry)

        @action()
        def routed(m: Module, i: Any, o: Any, entry: Any) -> None:
            pass

        p.table("ports", key=["port"], match=None, size=256, actions=[access])
        p.table(
            "vnis",
            key={"vni": "vxlan.vni"},
            match=ExactMatch,
            size=vnis,
            actions=[bridged, routed],
            when=lambda i: i.tunnelled,
        )

        @p.step
        def locate(m: Module, i: Any, o: Any) -> None:
            with m.If(i.tunnelled):
                m.d.sync += [o.vni.eq(i.vxlan.vni), o.trim.eq(i.length - i.udp_end)]
            with m.Else():
                m.d.sync += o.origin.eq(i.port)

    def _inspect(self) -> None:
        """Pick out the flow, and choose between routing, bridging and neither."""
        p = self._p
        p.declare(src=128, dst=128, l4=40, to_us=1, asking=1, overrun=1, bad_source=1)
        p.declare(admitted=1, unroutable=1, expiring=1)

        @p.step
        def read_flow(m: Module, i: Any, o: Any) -> None:
            with m.If(i.ipv4.valid | i.ipv6.valid):
                m.d.sync += [o.src.eq(i.ipv4.src | i.ipv6.src), o.dst.eq(i.ipv4.dst | i.ipv6.dst)]
            with m.Else():
                m.d.sync += [o.src.eq(Cat(i.eth.src, i.eth.dst)), o.dst.eq(i.arp.tpa)]
            # Only a first fragment has ports, and all of a datagram must take one path.
            ports = Cat(
                i.tcp.sport | i.udp.sport | i.sctp.sport, i.tcp.dport | i.udp.dport | i.sctp.dport
            )
            protocol = i.ipv4.protocol | i.ipv6.next_header
            m.d.sync += [
                o.l4.eq(Cat(protocol, Mux(i.ipv4.mf | i.fragment.valid, 0, ports))),
                o.ip_length.eq(Mux(i.ipv6.valid, i.ipv6.payload_length + 40, i.ipv4.length)),
                o.to_us.eq(i.eth.dst == self._mac),
                o.asking.eq(i.arp.valid & (i.arp.op == ARP_REQUEST) & (i.arp.htype == 1)),
                o.overrun.eq(i.udp_end != i.ip_end),
                o.bad_source.eq(is_group(i.eth.src) | (i.eth.src == 0)),
                o.unroutable.eq(is_unroutable(i)),
                o.expiring.eq((i.ipv4.ttl | i.ipv6.hop_limit).matches(0, 1)),
            ]

        p.apply(
            "flow",
            CrcHash(algorithm="crc16-xmodem", key_width=296),
            lambda i: Cat(i.l4, i.src, i.dst),
        )

        @p.step
        def admit(m: Module, i: Any, o: Any) -> None:
            with m.If(i.tunnelled & ~i.outer_checksum_ok):
                m.d.sync += o.drop("bad_checksum")
            with m.Elif(i.tunnelled & (~i.eth.valid | i.overrun)):
                m.d.sync += o.drop("malformed")
            with m.Elif(i.tunnelled & i.ports.hit):
                m.d.sync += o.drop("tunnel_on_access_port")
            with m.Elif(i.vnis.miss):
                m.d.sync += o.drop("unknown_vni")
            with m.Elif(i.bridged & i.bad_source):
                m.d.sync += o.drop("bad_source_mac")
            with m.Else():
                m.d.sync += o.admitted.eq(1)

        @p.step
        def choose_path(m: Module, i: Any, o: Any) -> None:
            # What a passing UDP packet carries is not ours to judge.
            broken = i.parse_error.as_value().matches(ParseError.TRUNCATED, ParseError.INVALID)
            broken &= ~i.transit_udp
            m.d.sync += o.asking.eq(i.asking & i.admitted & (i.to_us | is_group(i.eth.dst)))
            with m.If(~i.admitted):
                pass
            with m.Elif(i.bridged & ~i.to_us):
                m.d.sync += o.path.eq(Path.BRIDGE)
            with m.Elif(~i.to_us & ~is_group(i.eth.dst)):
                m.d.sync += o.drop("not_for_us")
            with m.Elif(broken):
                m.d.sync += o.drop("malformed")
            with m.Elif(i.ipv4.valid & ~i.ipv4.checksum_ok):
                m.d.sync += o.drop("bad_checksum")
            with m.Elif(i.asking):
                m.d.sync += o.drop("not_for_us")  # Unless the address turns out to be ours.
            with m.Elif(~i.to_us):
                m.d.sync += o.to_host("multicast")
            with m.Elif(~i.ipv4.valid & ~i.ipv6.valid):
                m.d.sync += o.to_host("not_ip")
            with m.Else():
                m.d.sync += o.path.eq(Path.ROUTE)

    def _find_address(self, addresses: int, backends: int, buckets: int) -> None:
        """Act on the gateway's own addresses and those of its services."""
        p = self._p
        shapes = {
            "first": range(max(2, backends)),
            "count": range(MOST_BACKENDS + 1),
            "first_bucket": range(max(2, buckets)),
            "bucket_mask": range(max(2, buckets)),
        }
        p.declare(**{f"service.{name}": shape for name, shape in shapes.items()})

        @action()
        def own(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.to_host("own_address"), o.path.eq(Path.NOTHING)]

        @action(vni=24, **shapes)
        def service(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.service[name].eq(entry[name]) for name in shapes]
            with m.If(~i.asking):
                m.d.sync += [o.path.eq(Path.BALANCE), o.tunnel.vxlan.vni.eq(entry.vni)]

        @p.step
        def stay_in_vni(m: Module, i: Any, o: Any) -> None:
            m.d.sync += [o.tunnel.vxlan.vni.eq(i.vni), o.target.eq(i.dst)]

        p.table(
            "addresses",
            key={"ipv6": "ipv6.valid", "address": "dst"},
            match=ExactMatch,
            size=addresses,
            actions=[own, service],
            when=lambda i: i.asking | (i.path == Path.ROUTE),
        )

        @p.step
        def answer_arp(m: Module, i: Any, o: Any) -> None:
            with m.If(i.asking & i.addresses.hit):
                m.d.sync += [
                    o.arp.op.eq(ARP_REPLY),
                    o.arp.sha.eq(self._mac),
                    o.arp.spa.eq(i.arp.tpa),
                    o.arp.tha.eq(i.arp.sha),
                    o.arp.tpa.eq(i.arp.spa),
                    o.strip.eq(i.eth.offset + MACS.size),
                    o.link.valid.eq(1),
                    o.link.macs.dst.eq(i.arp.sha),
                    o.path.eq(Path.NOTHING),
                    o.forward(i.port),
                ]
                with m.If(i.tunnelled):
                    m.d.sync += tunnel_to(o, i.origin)

        @p.step
        def take_hop(m: Module, i: Any, o: Any) -> None:
            with m.If((i.path == Path.ROUTE) | (i.path == Path.BALANCE)):
                m.d.sync += [
                    o.ipv4.ttl.eq(i.ipv4.ttl - 1),
                    o.ipv6.hop_limit.eq(i.ipv6.hop_limit - 1),
                    # Keep the last EtherType, and leave any VLAN tags on the link they belong to.
                    o.strip.eq((i.ipv4.offset | i.ipv6.offset) - 2),
                    o.link.valid.eq(1),
                ]
                with m.If(i.unroutable & (i.path == Path.ROUTE)):
                    m.d.sync += [o.to_host("unroutable"), o.path.eq(Path.NOTHING)]
                with m.Elif(i.expiring):
                    m.d.sync += [o.to_host("ttl_expired"), o.path.eq(Path.NOTHING)]

    def _learn(self, macs: int) -> None:
        """Tell the controller of source MACs that are new or have moved."""
        p = self._p
        p.declare(settled=1)

        @action(tunnelled=1, origin=32)
        def learned(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += o.settled.eq((entry.tunnelled == i.tunnelled) & (entry.origin == i.origin))

        @action()
        def static(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += o.settled.eq(1)

        def learns(i: Any) -> Value:
            return i.admitted & i.learning

        key = {"vni": "vni", "mac": "eth.src"}
        p.table(
            "sources",
            key=key,
            match=ExactMatch,
            size=macs,
            actions=[learned, static],
            when=learns,
            counters=True,
        )
        p.digest(
            "learn",
            {**key, "tunnelled": "tunnelled", "origin": "origin"},
            when=lambda i: learns(i) & ~i.settled,
        )

    def _bridge(self, macs: int) -> None:
        p = self._p
        p.declare(copies=p.fields["flood_count"].value.shape())

        @action()
        def flood(m: Module, i: Any, o: Any, entry: Any) -> None:
            with m.If(i.flood_count == 0):
                m.d.sync += o.drop("nowhere_to_flood")
            with m.Else():
                m.d.sync += [o.path.eq(Path.FLOOD), o.copies.eq(i.flood_count)]

        p.table(
            "macs",
            key={"vni": "vni", "mac": "eth.dst"},
            match=ExactMatch,
            size=macs,
            actions=[to_port, to_vtep],
            default=flood,
            when=lambda i: i.path == Path.BRIDGE,
        )

    def _route_ipv6(self, routes: int) -> None:
        @action(port=8, mac=48, mtu=14)
        def next_hop(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.forward(entry.port), o.link.macs.dst.eq(entry.mac), o.mtu.eq(entry.mtu)]

        self._p.table(
            "routes6",
            key={"prefix6": "dst"},
            match=PrefixMatch,
            size=routes,
            actions=[next_hop],
            default=no_route,
            counters=True,
            when=lambda i: (i.path == Path.ROUTE) & i.ipv6.valid,
        )

    def _balance(self, polynomial: str, backends: int, buckets: int) -> None:
        """Pick a backend by the CRC of the source address: its remainder, or its bucket."""
        p, bits = self._p, crc_algorithm(polynomial).crc_width
        p.declare(
            hash=bits, bucket=range(max(2, buckets)), backend=range(max(2, backends)), choice=8
        )
        p.apply("crc4", CrcHash(algorithm=polynomial, key_width=32), lambda i: i.src[:32])
        p.apply("crc6", CrcHash(algorithm=polynomial, key_width=128), lambda i: i.src)

        @p.step
        def choose_hash(m: Module, i: Any, o: Any) -> None:
            m.d.sync += o.hash.eq(Mux(i.ipv6.valid, i.crc6, i.crc4))

        @p.step
        def find_bucket(m: Module, i: Any, o: Any) -> None:
            m.d.sync += o.bucket.eq(i.service.first_bucket + (i.hash & i.service.bucket_mask))

        @action(backend=8)
        def assign(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += o.choice.eq(entry.backend)

        p.table(
            "buckets",
            key=["bucket"],
            match=None,
            size=buckets,
            actions=[assign],
            when=lambda i: (i.path == Path.BALANCE) & i.service.bucket_mask.any(),
        )
        p.apply(
            "remainder",
            Modulo(width=bits, largest=MOST_BACKENDS),
            lambda i: {"dividend": i.hash, "divisor": i.service.count},
        )

        @p.step
        def find_backend(m: Module, i: Any, o: Any) -> None:
            m.d.sync += o.backend.eq(i.service.first + Mux(i.buckets.hit, i.choice, i.remainder))

        @action(vtep=32, mac=48)
        def send(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.link.macs.dst.eq(entry.mac), *tunnel_to(o, entry.vtep)]

        p.table(
            "backends",
            key=["backend"],
            match=None,
            size=backends,
            actions=[send],
            when=lambda i: i.path == Path.BALANCE,
            counters=True,
        )

    def _encapsulate(self) -> None:
        p = self._p

        @p.step
        def measure_frame(m: Module, i: Any, o: Any) -> None:
            m.d.sync += o.tunnel.udp.length.eq(i.length - i.strip - i.trim)

        @p.step
        def fill_tunnel(m: Module, i: Any, o: Any) -> None:
            inner = i.tunnel.udp.length
            added = Mux(i.link.valid, MACS.size, 0)
            udp, ip = UDP.size + VXLAN.size, IPV4.size + UDP.size + VXLAN.size
            m.d.sync += [
                o.tunnel.udp.sport.eq(DYNAMIC_PORTS | i.flow[:14]),
                o.tunnel.udp.length.eq(inner + added + udp),
                o.tunnel.ipv4.length.eq(inner + added + ip),
                o.tunnel.ipv4.dst.eq(i.target),
            ]

    def _route_ipv4(self, routes: int) -> None:
        """Route IPv4 packets, and every frame that enters a tunnel."""
        p = self._p

        @action(port=8, mac=48, mtu=14)
        def next_hop(m: Module, i: Any, o: Any, entry: Any) -> None:
            m.d.sync += [o.forward(entry.port), o.tunnel.eth.dst.eq(entry.mac), o.mtu.eq(entry.mtu)]
            with m.If(i.tunnel.valid):
                m.d.sync += o.ip_length.eq(i.tunnel.ipv4.length)
            with m.Else():
                m.d.sync += o.link.macs.dst.eq(entry.mac)

        p.table(
            "routes",
            key={"prefix": "target"},
            match=PrefixMatch,
            size=routes,
            actions=[next_hop],
            default=no_route,
            counters=True,
            when=lambda i: i.tunnel.valid | ((i.path == Path.ROUTE) & i.ipv4.valid),
        )

        @p.step
        def check_mtu(m: Module, i: Any, o: Any) -> None:
            with m.If((i.routes.hit | i.routes6.hit) & (i.ip_length > i.mtu)):
                m.d.sync += o.to_host("mtu_exceeded")
