# A balancer that hands each request on to one of two servers.
version: 1
tiers:
  - name: balancer
    rate: 500
    workers: 1
    service: 1.25ms
    next: {server1: 0.5, server2: 0.5}
  - {name: server1, workers: 1, service: 2ms}
  - {name: server2, workers: 1, service: 2ms}
