import {
  type Catalog,
  type ComponentKind,
  type DefinitionOf,
  isComponent,
  withComponents,
} from "./component/catalog.js";
import type { ModuleDefinition } from "./component/module.js";
import type { ProviderDefinition } from "./component/provider.js";
import { BUILT_IN_ANALYZERS } from "./receivers/packetbeat/analyzers/built-in.js";

type Loaders<Kind extends ComponentKind> = Record<string, () => Promise<DefinitionOf<Kind>>>;

/** The built-in components and a program's own, which win. A module is loaded when a config first names its type. */
export function catalogWith(own: Catalog["own"]): Catalog {
  const receiver: Loaders<"receiver"> = {
    "aws-s3": async () => (await import("./receivers/aws-s3/index.js")).awsS3,
    container: async () => (await import("./receivers/file/container.js")).containerInput,
    docker: async () => (await import("./receivers/file/docker.js")).dockerInput,
    embedded: async () => (await import("./receivers/embedded/index.js")).embedded,
    file_log: async () => (await import("./receivers/file/filelog.js")).filelog,
    filebeatreceiver: async () => (await import("./receivers/filebeat.js")).filebeatReceiver,
    filelog: async () => (await import("./receivers/file/filelog.js")).filelog,
    filestream: async () => (await import("./receivers/file/filestream.js")).filestream,
    http_endpoint: async () => (await import("./receivers/http-endpoint/index.js")).httpEndpoint,
    journald: async () => (await import("./receivers/journald/index.js")).journald,
    kafka: async () => (await import("./receivers/kafka/index.js")).kafkaReceiver,
    log: async () => (await import("./receivers/file/log.js")).logInput,
    metricbeatreceiver: async () => (await import("./receivers/metricbeat/index.js")).metricbeatReceiver,
    otlp: async () => (await import("./receivers/otlp/index.js")).otlpReceiver,
    packetbeatreceiver: async () => (await import("./receivers/packetbeat/index.js")).packetbeatReceiver,
    s3logsbeatreceiver: async () => (await import("./receivers/aws-s3/s3logsbeat.js")).s3logsbeatReceiver,
    stdin: async () => (await import("./receivers/stdin/index.js")).stdin,
    syslog: async () => (await import("./receivers/syslog/index.js")).syslog,
    tcp: async () => (await import("./receivers/tcp/index.js")).tcp,
    udp: async () => (await import("./receivers/udp/index.js")).udp,
  };
  const processor: Loaders<"processor"> = {
    add_cloud_metadata: async () => (await import("./processors/cloud/index.js")).addCloudMetadata,
    add_docker_metadata: async () => (await import("./processors/docker/index.js")).addDockerMetadata,
    add_fields: async () => (await import("./processors/add-fields.js")).addFields,
    add_host_metadata: async () => (await import("./processors/machine/add-host-metadata.js")).addHostMetadata,
    add_id: async () => (await import("./processors/add-id.js")).addId,
    add_kubernetes_metadata: async () => (await import("./processors/kubernetes/index.js")).addKubernetesMetadata,
    add_labels: async () => (await import("./processors/add-labels.js")).addLabels,
    add_locale: async () => (await import("./processors/machine/add-locale.js")).addLocale,
    add_observer_metadata: async () =>
      (await import("./processors/machine/add-observer-metadata.js")).addObserverMetadata,
    add_process_metadata: async () => (await import("./processors/machine/add-process-metadata.js")).addProcessMetadata,
    add_tags: async () => (await import("./processors/add-tags.js")).addTags,
    append: async () => (await import("./processors/append.js")).append,
    attributes: async () => (await import("./processors/attributes/index.js")).attributes,
    cache: async () => (await import("./processors/cache/index.js")).cache,
    community_id: async () => (await import("./processors/community-id.js")).communityId,
    convert: async () => (await import("./processors/convert.js")).convert,
    copy_fields: async () => (await import("./processors/copy-fields.js")).copyFields,
    decode_base64_field: async () => (await import("./processors/decode-base64-field.js")).decodeBase64Field,
    decode_cef: async () => (await import("./processors/cef/index.js")).decodeCef,
    decode_csv_fields: async () => (await import("./processors/decode-csv-fields.js")).decodeCsvFields,
    decode_json_fields: async () => (await import("./processors/decode-json-fields.js")).decodeJsonFields,
    decompress_gzip_field: async () => (await import("./processors/decompress-gzip-field.js")).decompressGzipField,
    dissect: async () => (await import("./processors/dissect/index.js")).dissect,
    dns: async () => (await import("./processors/dns/index.js")).dns,
    drop_event: async () => (await import("./processors/drop-event.js")).dropEvent,
    drop_fields: async () => (await import("./processors/drop-fields.js")).dropFields,
    extract_array: async () => (await import("./processors/extract-array.js")).extractArray,
    fingerprint: async () => (await import("./processors/fingerprint.js")).fingerprint,
    grok: async () => (await import("./processors/grok/index.js")).grok,
    include_fields: async () => (await import("./processors/include-fields.js")).includeFields,
    lowercase: async () => (await import("./processors/change-case.js")).lowercase,
    move_fields: async () => (await import("./processors/move-fields.js")).moveFields,
    rate_limit: async () => (await import("./processors/rate-limit.js")).rateLimit,
    redact: async () => (await import("./processors/redact/index.js")).redact,
    registered_domain: async () => (await import("./processors/registered-domain.js")).registeredDomain,
    rename: async () => (await import("./processors/rename.js")).rename,
    replace: async () => (await import("./processors/replace.js")).replace,
    resource: async () => (await import("./processors/attributes/index.js")).resource,
    script: async () => (await import("./processors/script/index.js")).script,
    syslog: async () => (await import("./processors/syslog.js")).syslog,
    timestamp: async () => (await import("./processors/timestamp.js")).timestamp,
    truncate_fields: async () => (await import("./processors/truncate-fields.js")).truncateFields,
    uppercase: async () => (await import("./processors/change-case.js")).uppercase,
    urldecode: async () => (await import("./processors/urldecode.js")).urldecode,
  };
  const exporter: Loaders<"exporter"> = {
    awss3: async () => (await import("./exporters/s3/index.js")).s3Exporter,
    console: async () => (await import("./exporters/console/index.js")).consoleExporter,
    debug: async () => (await import("./exporters/console/index.js")).consoleExporter,
    elasticsearch: async () => (await import("./exporters/elasticsearch/index.js")).elasticsearch,
    file: async () => (await import("./exporters/file/index.js")).fileExporter,
    kafka: async () => (await import("./exporters/kafka/index.js")).kafkaExporter,
    logstash: async () => (await import("./exporters/logstash/index.js")).logstash,
    otlp: async () => (await import("./exporters/otlp-grpc/index.js")).otlpGrpc,
    otlp_grpc: async () => (await import("./exporters/otlp-grpc/index.js")).otlpGrpc,
    otlp_http: async () => (await import("./exporters/otlphttp/index.js")).otlphttp,
    otlphttp: async () => (await import("./exporters/otlphttp/index.js")).otlphttp,
    s3: async () => (await import("./exporters/s3/index.js")).s3Exporter,
  };
  const modules: Record<string, () => Promise<ModuleDefinition>> = {
    apache: async () => (await import("./modules/apache.js")).apache,
    elasticsearch: async () => (await import("./modules/elasticsearch.js")).elasticsearch,
    kafka: async () => (await import("./modules/kafka.js")).kafka,
    nginx: async () => (await import("./modules/nginx.js")).nginx,
    redis: async () => (await import("./modules/redis.js")).redis,
    system: async () => (await import("./modules/system.js")).system,
  };
  const provider: Record<string, () => Promise<ProviderDefinition>> = {
    docker: async () => (await import("./providers/docker/index.js")).dockerProvider,
    jolokia: async () => (await import("./providers/jolokia/index.js")).jolokiaProvider,
    kubernetes: async () => (await import("./providers/kubernetes/index.js")).kubernetesProvider,
  };
  const definitions = own.filter((component) => typeof component !== "string");
  if (!definitions.every(isComponent)) {
    throw new TypeError("make each component with defineReceiver, defineProcessor or defineExporter");
  }
  const builtIn = {
    receiver: new Map(Object.entries(receiver)),
    processor: new Map(Object.entries(processor)),
    exporter: new Map(Object.entries(exporter)),
    analyzer: new Map(Object.entries(BUILT_IN_ANALYZERS)),
    module: new Map(Object.entries(modules)),
    provider: new Map(Object.entries(provider)),
  };
  return withComponents({ ...builtIn, own }, definitions);
}
