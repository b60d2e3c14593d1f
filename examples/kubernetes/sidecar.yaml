# A service with queue_sampler as a sidecar. It counts the pod's requests over
# loopback, and only the kept 1% leaves the pod, for inference.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: queuescope-sidecar
data:
  config.yaml: |
    receivers:
      otlp:
        protocols:
          grpc:
            endpoint: localhost:4317
          http:
            endpoint: localhost:4318

    processors:
      memory_limiter:
        check_interval: 1s
        limit_percentage: 80
        spike_limit_percentage: 20
      # Give every sidecar the same sampling_percentage, so that all keep the same traces.
      queue_sampler:

    exporters:
      otlp_grpc:
        endpoint: queuescope:4317
        tls:
          insecure: true

    extensions:
      health_check:
        endpoint: 0.0.0.0:13133

    service:
      extensions: [health_check]
      pipelines:
        traces:
          receivers: [otlp]
          processors: [memory_limiter, queue_sampler]
          exporters: [otlp_grpc]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: checkout
spec:
  replicas: 2
  selector:
    matchLabels: {app: checkout}
  template:
    metadata:
      labels: {app: checkout}
    spec:
      # An init container that always restarts is a sidecar (Kubernetes 1.29 or
      # later): it starts before the service and stops after it, so no span is missed.
      initContainers:
        - name: queuescope
          image: queuescope:local
          restartPolicy: Always
          startupProbe:
            httpGet: {path: /, port: 13133}
            periodSeconds: 1
            failureThreshold: 30
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - {name: queuescope, mountPath: /etc/queuescope, readOnly: true}
      containers:
        - name: checkout
          image: example.com/checkout:1.0 # Your service.
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # Each pod is a queue of its own, so each needs its own name.
            - {name: OTEL_RESOURCE_ATTRIBUTES, value: service.instance.id=$(POD_NAME)}
            - {name: OTEL_SERVICE_NAME, value: checkout}
            - {name: OTEL_TRACES_SAMPLER, value: always_on}
            - {name: OTEL_EXPORTER_OTLP_PROTOCOL, value: http/protobuf}
            - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: "http://localhost:4318"}
      volumes:
        - name: queuescope
          configMap: {name: queuescope-sidecar}
