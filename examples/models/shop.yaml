# Three tiers, of which the database is the bottleneck.
version: 1
tiers:
  - name: web
    rate: 100
    instances: 2
    service: 2ms
    cv: 0.5
    calls: {app: 1}
  - name: app
    workers: 16
    held: true
    service: 5ms
    network: 400us
    calls: {db: 1}
    messages: {mail: 0.2}
  - name: db
    workers: 1
    service: 7.5ms
    network: 200us
  - name: mail
    workers: 2
    service: 50ms
