/** What the sandbox process computes for a guest. Each is a function of its arguments alone. */
import { Buffer } from "node:buffer";

const URL_PARTS = [
  "href",
  "origin",
  "protocol",
  "username",
  "password",
  "host",
  "hostname",
  "port",
  "pathname",
  "search",
  "hash",
] as const;

const PURE: Readonly<Record<string, (...args: never[]) => unknown>> = {
  atob: (text: string) => atob(text),
  btoa: (text: string) => btoa(text),
  encode: (text: string) => Buffer.from(String(text)).toString("latin1"),
  decode: (binary: string, encoding: string, options: TextDecoderOptions) =>
    new TextDecoder(encoding, options).decode(Buffer.from(String(binary), "latin1")),
  pairs: (init: string) => [...new URLSearchParams(init)],
  query: (pairs: string[][]) => String(new URLSearchParams(pairs)),
  url(text: string, base: string | null, part?: typeof URL_PARTS[number], value?: string) {
    const url = new URL(text, base ?? undefined);
    if (part && part !== "origin" && URL_PARTS.includes(part)) url[part] = value!;
    return Object.fromEntries(URL_PARTS.map((name) => [name, url[name]]));
  },
};

export function compute(name: string, args: unknown[]): { value: unknown } | { error: string } {
  try {
    if (!Object.hasOwn(PURE, name)) throw new Error(`there is no ${name}`);
    return { value: PURE[name](...args as never[]) };
  } catch (error) {
    return { error: (error as Error).message };
  }
}
