link: 10G
cables: [[0, 1]]                  # For the simulator. Without this, each port hears itself.
generate:
  - name: imix
    port: 0
    headers:
      ipv4: {dst: {count: [198.19.0.1, 198.19.0.200]}}
      udp: {sport: {random: [49152, 65535]}}
    size: [64, 64, 64, 594, 64, 594, 64, 594, 64, 594, 64, 1518]
    rate: 60%
    count: 600
  - {name: bursts, port: 0, headers: {vlan: {vid: 7}, ipv6: , tcp: }, size: 128,
     payload: prbs31, rate: 1Mpps, gaps: poisson, count: 300}
  - {name: broken, port: 1, headers: {udp: }, fault: bad_fcs, rate: 100kpps, count: 10}
monitor:
  snap: 96
  filter:
    - {protocol: tcp}
    - {dst: 198.19.0.0/28, sport: 49152-57343, snap: 42}
