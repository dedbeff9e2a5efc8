const DECIMAL: Readonly<Record<string, number>> = Object.freeze({
  n: -9,
  u: -6,
  m: -3,
  k: 3,
  M: 6,
  G: 9,
  T: 12,
  P: 15,
  E: 18,
});

/** The number that a Kubernetes quantity such as `250m`, `1.5Gi` or `12e6` stands for. */
export function parseQuantity(text: string | undefined): number | undefined {
  const match = /^\+?(\d+(?:\.\d*)?|\.\d+)(?:([KMGTPE])i|([numkMGTPE])|[eE]([+-]?\d{1,2}))?$/.exec(text ?? "");
  if (match === null) return undefined;
  const [, digits, binary, decimal = "", exponent = DECIMAL[decimal] ?? 0] = match;
  return binary ? Number(digits) * 1024 ** ("KMGTPE".indexOf(binary) + 1) : Number(`${digits}e${exponent}`);
}
