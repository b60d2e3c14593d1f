queue_inference:
queue_inference/declared:
  window: 2m
  tiers:
    orders.db:
      workers: 8
      discipline: shared
    web:
      discipline: unlimited
      calls: [orders.db]
  page:
    enabled: false
  storage: file_storage
