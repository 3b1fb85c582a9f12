tenants:
  - {id: 100, port: 1}
  - {id: 200, port: 2, last_hop: true}
