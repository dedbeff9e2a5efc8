import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { converted, duration } from "../../component/options.js";
import { parseHttpUrl } from "../http/options.js";
import { proxyOptions } from "../http/proxy.js";
import { checkTls, tlsOptions } from "../tls.js";

/** Both end up in host names. */
export const BUCKET_NAME = /^[A-Za-z0-9][\w.-]{0,254}$/;
export const REGION_NAME = /^[A-Za-z0-9][A-Za-z0-9-]{0,62}$/;

export function isAmazon({ hostname }: URL): boolean {
  return /(^|\.)amazonaws\.com(\.cn)?$/.test(hostname);
}

/** Empty text, as from a variable that is not set, is no value. */
export function optionalText(): z.ZodType<string | undefined, string | undefined> {
  return z
    .string()
    .transform((text) => text.trim() || undefined)
    .optional();
}

export function regionName(): z.ZodType<string | undefined, string | undefined> {
  return optionalText().refine((name) => REGION_NAME.test(name ?? "x"), "expected a region such as eu-west-1");
}

export function bucketName(): z.ZodType<string, string> {
  return z.string().regex(BUCKET_NAME, "expected the bare name of a bucket, such as my-logs");
}

/** Filebeat also takes a partition's bare domain, which the region already implies. */
export function endpointUrl(): z.ZodType<URL | undefined, string> {
  return z.string().transform(
    converted((text) => {
      if (/^(amazonaws\.com(\.cn)?)?$/.test(text)) return undefined;
      const url = parseHttpUrl(text.includes("://") ? text : `https://${text}`);
      if (url.username !== "" || url.password !== "") throw new Error("must hold no user; set access_key_id instead");
      return url;
    }),
  );
}

/** The shape of how to reach AWS, under Filebeat's names, for spreading into a component's schema. */
export function awsOptions() {
  const session = duration().refine((ms) => ms >= 900_000 && ms <= 43_200_000, "must be from 15m to 12h");
  return {
    region: regionName().describe("Unless set: the queue URL's, `default_region`, `AWS_REGION`, or us-east-1."),
    default_region: regionName().describe("The region when nothing else names one."),
    endpoint: endpointUrl().optional().describe("The URL of a service that stands in for AWS, or of a VPC endpoint."),
    path_style: z.boolean().default(false).describe("Puts the bucket in the path. Always so for localhost or an IP."),
    fips_enabled: z.boolean().default(false).describe("Uses AWS's FIPS endpoints."),
    access_key_id: optionalText().describe("Unless set, the SDK looks in the environment, files and the instance."),
    secret_access_key: optionalText().describe("The secret of `access_key_id`."),
    session_token: optionalText().describe("Goes with a temporary `access_key_id`."),
    credential_profile_name: optionalText().describe("The profile in the shared credentials file."),
    shared_credential_file: optionalText().describe("That file; `~/.aws/credentials` unless set."),
    role_arn: optionalText().describe("A role to assume with those credentials."),
    external_id: optionalText().describe("The external id that the role asks for."),
    assume_role: z
      .strictObject({ duration: session.prefault("15m").describe("How long each session of the role lasts.") })
      .prefault({}),
    ...proxyOptions(),
    ...tlsOptions(),
  };
}

export type AwsOptions = z.output<z.ZodObject<ReturnType<typeof awsOptions>>>;

export async function checkAws(options: AwsOptions, report: OptionReport): Promise<void> {
  const { access_key_id: key, secret_access_key: secret } = options;
  if (key !== undefined && secret === undefined) report.error(["access_key_id"], "needs secret_access_key");
  for (const name of ["secret_access_key", "session_token"] as const) {
    if (key === undefined && options[name] !== undefined) report.error([name], "needs access_key_id");
  }
  for (const name of ["credential_profile_name", "shared_credential_file"] as const) {
    if (key !== undefined && options[name] !== undefined) report.warn([name], "not used beside access_key_id");
  }
  if (options.external_id !== undefined && options.role_arn === undefined) {
    report.warn(["external_id"], "not used without role_arn");
  }
  if (options.fips_enabled && options.endpoint !== undefined) {
    report.error(["fips_enabled"], "cannot go with endpoint; name the FIPS address there");
  }
  await checkTls(options, report, options.endpoint?.protocol !== "http:");
}
