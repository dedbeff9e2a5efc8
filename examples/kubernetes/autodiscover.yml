# In place of bulkhead.yml: an input for each container, which its pod's co.elastic.logs/* annotations can change.
receivers:
  filebeatreceiver:
    filebeat.autodiscover.providers:
      - type: kubernetes
        node: ${env:NODE_NAME}
        hints.enabled: true
        hints.default_config:
          type: filestream
          id: container-${data.kubernetes.container.id}
          paths: ["/var/log/containers/*-${data.kubernetes.container.id}.log"]
          prospector.scanner.symlinks: true
          parsers: [{ container: {} }]
    queue.disk: { max_size: 1GB }
exporters:
  otlphttp:
    endpoint: ${env:OTLP_ENDPOINT}
service:
  pipelines:
    logs:
      receivers: [filebeatreceiver]
      exporters: [otlphttp]
http:
  enabled: true
  host: 0.0.0.0
  port: 5066
shutdown_timeout: 20s
