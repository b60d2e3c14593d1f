name: queuescope

services:
  queuescope:
    image: queuescope:local
    pull_policy: build
    build:
      context: ../..
      dockerfile: examples/Dockerfile
    mem_limit: 1g
    volumes:
      - ./queuescope.yaml:/etc/queuescope/config.yaml:ro
      - queuescope:/var/lib/queuescope
    ports:
      - 127.0.0.1:4317:4317
      - 127.0.0.1:4318:4318
      - 127.0.0.1:8890:8890

  prometheus:
    image: prom/prometheus:v3.4.1
    volumes:
      - ../prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:12.0.2
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/queuescope.json
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000

volumes:
  queuescope:
