# A gateway with an uplink on port 0, the data centre's underlay on port 1, and two servers on
# ports 2 and 3. docs/vxlan-gateway.md describes every key.

mac: 02:00:5e:00:00:01
vtep: 10.1.0.1
addresses: [198.51.100.1]

routes:
  - {prefix: 0.0.0.0/0, port: 0, mac: 02:00:5e:00:00:f0, mtu: 1500}
  - {prefix: "::/0", port: 0, mac: 02:00:5e:00:00:f0, mtu: 1500}
  - {prefix: 10.1.0.0/16, port: 1, mac: 02:00:5e:00:00:f1}

services:
  - vip: 203.0.113.80
    vni: 5001
    backends:
      - {vtep: 10.1.1.1, mac: 02:00:5e:00:01:01}
      - {vtep: 10.1.2.1, mac: 02:00:5e:00:01:02}
      - {vtep: 10.1.3.1, mac: 02:00:5e:00:01:03}
  - vip: 2001:db8::443
    vni: 5001
    balance: consistent
    buckets: 256
    backends:
      - {vtep: 10.1.1.1, mac: 02:00:5e:00:01:01}
      - {vtep: 10.1.2.1, mac: 02:00:5e:00:01:02}

segments:
  - {vni: 7000, ports: [2, 3], peers: [10.1.1.1, 10.1.2.1]}
