const NUMBER = "(?:0|[1-9]\\d{0,8})";
const PRERELEASE = `(?:${NUMBER}|\\d*[A-Za-z-][0-9A-Za-z-]*)`;
const BUILD = "[0-9A-Za-z-]+";
const VERSION_FORM = new RegExp(
  `^${NUMBER}\\.${NUMBER}\\.${NUMBER}(?:-${PRERELEASE}(?:\\.${PRERELEASE})*)?(?:\\+${BUILD}(?:\\.${BUILD})*)?$`,
);
const LONGEST_VERSION = 100;

export const PLATFORM = `${process.platform}-${process.arch}`;

/** A whole semantic version, which is therefore safe as a file name and in a URL. */
export function isVersion(text: string): boolean {
  return text.length <= LONGEST_VERSION && VERSION_FORM.test(text);
}

export function artifactName(version: string): string {
  return `bulkhead-${version}-${PLATFORM}.tar.gz`;
}

/** The artifact in the folder `source`. The `+` of build metadata stays as it is. */
export function artifactUrl(source: string, version: string): URL {
  const url = new URL(source);
  url.pathname = `${url.pathname.replace(/\/$/, "")}/${artifactName(version)}`;
  return url;
}

/** The file beside an artifact, with the same query. */
export function besideUrl(artifact: URL, suffix: string): URL {
  const url = new URL(artifact);
  url.pathname += suffix;
  return url;
}
