# The image's default config: ships whatever is mounted at /logs.
receivers:
  filestream:
    paths: [/logs/**/*.log]
exporters:
  otlphttp:
    endpoint: ${env:OTLP_ENDPOINT}
service:
  pipelines:
    logs:
      receivers: [filestream]
      exporters: [otlphttp]
http:
  enabled: true
  host: 0.0.0.0
