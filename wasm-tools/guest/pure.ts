/** What the sandbox process computes for a guest. Each answer follows from the guest's requests alone. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";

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

/** Decoders that are in the middle of a stream, by the guest's number for them. */
const streams = new Map<number, TextDecoder>();

export function forgetDecoders(): void {
  streams.clear();
}

const LOCALISED: Readonly<Record<string, (value: string) => unknown>> = {
  Number: (value) => Number(value),
  BigInt: (value) => BigInt(value),
  Date: (value) => new Date(Number(value)),
  String: (value) => String(value),
};

const PURE: Readonly<Record<string, (...args: never[]) => unknown>> = {
  atob: (text: string) => atob(text),
  btoa: (text: string) => btoa(text),
  encode: (text: string) => Buffer.from(String(text)).toString("latin1"),
  decode: (binary: string, encoding: string, options: TextDecoderOptions) =>
    new TextDecoder(encoding, options).decode(Buffer.from(String(binary), "latin1")),
  utf8: (text: string) => new TextEncoder().encode(text).toBase64(),
  encodingOf: (label: string) => new TextDecoder(label).encoding,
  decodePart(id: number, base64: string, stream: boolean, label: string, options: object) {
    const decoder = streams.get(id) ?? new TextDecoder(label, options);
    if (stream) streams.set(id, decoder);
    else streams.delete(id);
    return decoder.decode(Uint8Array.fromBase64(base64), { stream });
  },
  random: (seed: number[], turn: number, outputLength: number) =>
    createHash("shake256", { outputLength }).update(`${seed} ${turn}`).digest("base64"),
  parseDate: (text: string) => String(Date.parse(text)),
  localise(type: string, value: string, method: string, args: unknown[]) {
    if (!Object.hasOwn(LOCALISED, type) || !/^(toLocale\w+|localeCompare)$/.test(method)) {
      throw new TypeError(`there is no ${method}`);
    }
    return Object(LOCALISED[type](value))[method](...args.map((arg) => arg ?? undefined));
  },
  pairs: (init: string) => [...new URLSearchParams(init)],
  query: (pairs: string[][]) => String(new URLSearchParams(pairs)),
  url(text: string, base: string | null, part?: typeof URL_PARTS[number], value?: string) {
    const url = new URL(text, base ?? undefined);
    if (part && part !== "origin" && URL_PARTS.includes(part)) url[part] = value!;
    return Object.fromEntries(URL_PARTS.map((name) => [name, url[name]]));
  },
};

export function compute(
  name: string,
  args: unknown[],
): { value: unknown } | { error: string; name: string } {
  try {
    if (!Object.hasOwn(PURE, name)) throw new Error(`there is no ${name}`);
    return { value: PURE[name](...args as never[]) };
  } catch (error) {
    return { error: (error as Error).message, name: (error as Error).name };
  }
}
