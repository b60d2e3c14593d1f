# queue_inference for all the sidecars. It must see every tier of a trace, so
# there is one replica.
apiVersion: v1
kind: ConfigMap
metadata:
  name: queuescope
data:
  config.yaml: |
    receivers:
      otlp:
        protocols:
          grpc:
            endpoint: 0.0.0.0:4317

    processors:
      # No queue_sampler here: the sidecars have counted and sampled.
      memory_limiter:
        check_interval: 1s
        limit_percentage: 80
        spike_limit_percentage: 20

    connectors:
      queue_inference:
        # The page has no password, so it is left to `kubectl port-forward`.
        page:
          endpoint: localhost:8890

    exporters:
      prometheus:
        endpoint: 0.0.0.0:8889
        without_scope_info: true

    extensions:
      health_check:
        endpoint: 0.0.0.0:13133

    service:
      extensions: [health_check]
      pipelines:
        traces:
          receivers: [otlp]
          processors: [memory_limiter]
          # Add your trace backend here.
          exporters: [queue_inference]
        metrics:
          receivers: [queue_inference]
          exporters: [prometheus]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: queuescope
spec:
  replicas: 1
  # Two at once would each see a part of the spans.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: queuescope}
  template:
    metadata:
      labels: {app: queuescope}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8889"
    spec:
      containers:
        - name: queuescope
          image: queuescope:local
          ports:
            - {name: otlp, containerPort: 4317}
            - {name: metrics, containerPort: 8889}
          readinessProbe:
            httpGet: {path: /, port: 13133}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - {name: config, mountPath: /etc/queuescope, readOnly: true}
      volumes:
        - name: config
          configMap: {name: queuescope}
---
apiVersion: v1
kind: Service
metadata:
  name: queuescope
spec:
  selector: {app: queuescope}
  ports:
    - {name: otlp, port: 4317, appProtocol: grpc}
    - {name: metrics, port: 8889}
