# Ships the logs of every container on the node, with the metadata of its pod.
receivers:
  filebeatreceiver:
    filebeat.inputs:
      - type: filestream
        id: containers
        paths: [/var/log/containers/*.log]
        # Its own logs about a failing destination would only add to the backlog.
        prospector.scanner.exclude_files: ["/bulkhead-[^_/]*_bulkhead_"]
        prospector.scanner.symlinks: true
        parsers: [{ container: {} }]
    processors:
      - add_kubernetes_metadata:
          node: ${env:NODE_NAME}
          add_resource_metadata: { deployment: true, cronjob: true }
    queue.disk: { max_size: 1GB }
exporters:
  otlphttp:
    endpoint: ${env:OTLP_ENDPOINT}
service:
  pipelines:
    logs:
      receivers: [filebeatreceiver]
      exporters: [otlphttp]
# The kubelet's probes come from outside the pod.
http:
  enabled: true
  host: 0.0.0.0
  port: 5066
shutdown_timeout: 20s
