/** Components of Filebeat and the Collector that Bulkhead lacks. A similar name would be no help with these. */
const ELSEWHERE: Readonly<Record<string, readonly string[]>> = Object.freeze({
  receiver: [
    ...["aws-cloudwatch", "azure-eventhub", "azure-blob-storage", "gcp-pubsub", "gcs", "cel", "httpjson"],
    ...["mqtt", "netflow", "redis", "unix"],
    ...["winlog", "lumberjack", "hostmetrics", "prometheus", "fluentforward", "k8sobjects", "awss3"],
  ],
  processor: [
    ...["add_nomad_metadata"],
    ...["add_cloudfoundry_metadata", "add_network_direction", "add_session_metadata", "decode_duration"],
    ...["decode_xml", "decode_xml_wineventlog", "detect_mime_type", "translate_sid", "translate_ldap_attribute"],
    ...["transform", "filter", "k8sattributes", "resourcedetection", "groupbyattrs", "probabilistic_sampler"],
  ],
  protocol: ["nfs", "sip"],
  exporter: ["redis", "loki", "discard", "nop"],
});

export function existsElsewhere(kind: string, type: string): boolean {
  return ELSEWHERE[kind]?.includes(type) ?? false;
}
