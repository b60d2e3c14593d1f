apiVersion: 1
providers:
  - name: queuescope
    type: file
    options:
      # Where ../../dashboards is mounted or copied.
      path: /etc/grafana/dashboards
