# A load test of a shop: 30 users browse and 10 check out.
version: 1
classes:
  - {name: browse, users: 30, think: 1s}
  - {name: checkout, users: 10, think: 2s}
stations:
  - {name: web, workers: 2}
  - {name: db, workers: 1}
