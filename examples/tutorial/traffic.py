"""The label in scapy. Run this file to write ``traffic.pcap``."""

from scapy.fields import ByteField, ThreeBytesField, XShortField
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers
from scapy.utils import wrpcap


class Label(Packet):
    fields_desc = (ThreeBytesField("tenant", 0), ByteField("hops", 8), XShortField("type", 0x0800))


bind_layers(Ether, Label, type=0x88B5)

LINK = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
PACKET = IP(src="192.0.2.1", dst="192.0.2.2") / UDP() / bytes(range(40))

if __name__ == "__main__":
    labels = [Label(tenant=100), Label(tenant=200), Label(tenant=7), Label(tenant=100, hops=0)]
    wrpcap("traffic.pcap", [*(LINK / label / PACKET for label in labels), LINK / PACKET])
