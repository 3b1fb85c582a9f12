switch: {mac: 02:00:5e:00:00:01, ip: 198.51.100.1}
server:
  port: 3
  mac: 02:00:5e:00:00:02
  ip: 198.51.100.2
  latency_ns: 200       # This and the next describe the simulated server.
  loss: 0%
lookup: rdma            # Or bounce.
cache: {entries: 32, policy: adaptive}
telemetry: {period_us: 1000}
hosts:                  # These live on the server. Put a long list in a hosts_file.
  - {ip: 10.0.1.1, port: 1, mac: 02:00:5e:00:01:01}
  - {ip: 10.0.1.2, port: 1, mac: 02:00:5e:00:01:02}
  - {ip: 10.0.2.1, port: 2, mac: 02:00:5e:00:02:01}
