export interface RedisAddress {
  readonly target: { readonly host: string; readonly port: number } | { readonly path: string };
  /** Without credentials. */
  readonly shown: string;
  readonly secure: boolean;
  readonly username?: string | undefined;
  readonly password?: string | undefined;
}

/** Its errors do not quote the text, which may hold a password. */
export function parseAddress(text: string): RedisAddress {
  const path = /^unix:\/\/(\/[^?]+)$/.exec(text)?.[1];
  if (path !== undefined) return { target: { path }, shown: path, secure: false };
  // Only in a URL is a password hidden when the config is shown.
  if (!text.includes("://") && /[@?]/.test(text)) throw new Error("must start with redis:// to hold a password");
  const full = text.includes("://") ? text : `redis://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (!url?.hostname || !/^(tcp|rediss?):$/.test(url.protocol) || !/^(\/\d*)?$/.test(url.pathname) || url.hash) {
    throw new Error("expected host:port, redis://host:port, rediss://host:port or unix:///path");
  }
  const port = Number(url.port || 6379);
  return {
    target: { host: url.hostname.replace(/^\[(.*)\]$/, "$1"), port },
    shown: `${url.hostname}:${port}`,
    secure: url.protocol === "rediss:",
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || url.searchParams.get("password") || undefined,
  };
}
