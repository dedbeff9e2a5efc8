# Goes to /etc/bulkhead/bulkhead.yml. Variables come from /etc/bulkhead/environment.
receivers:
  filestream/system:
    paths: [/var/log/*.log]
exporters:
  otlphttp:
    endpoint: ${env:OTLP_ENDPOINT:-http://localhost:4318}
service:
  pipelines:
    logs:
      receivers: [filestream/system]
      exporters: [otlphttp]
http:
  enabled: true
