components: [./echo.mjs]

receivers:
  packetbeatreceiver:
    packetbeat.interfaces.device: lo
    packetbeat.protocols:
      - type: echo
        send_request: true
        send_response: true

exporters:
  console: {}

service:
  pipelines:
    logs:
      receivers: [packetbeatreceiver]
      exporters: [console]
