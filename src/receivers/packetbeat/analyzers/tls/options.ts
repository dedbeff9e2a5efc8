import { z } from "zod";

export const schema = z.strictObject({
  send_certificates: z
    .boolean()
    .default(true)
    .describe("Describes each side's certificate under `x509`, and its chain under `tls.detailed`."),
  include_raw_certificates: z
    .boolean()
    .default(false)
    .describe("Adds each side's certificates in PEM as `certificate_chain`. Needs `send_certificates`."),
  include_detailed_fields: z.boolean().default(true).describe("Adds `tls.detailed` and the `x509` objects."),
  fingerprints: z
    .array(
      z
        .string()
        .toLowerCase()
        .pipe(z.enum(["md5", "sha1", "sha256"])),
    )
    .default(["sha1"])
    .describe("The hashes of each side's certificate under `hash`: `md5`, `sha1`, `sha256`."),
});

export type TlsOptions = z.output<typeof schema>;
