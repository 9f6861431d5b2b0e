/** A command's output: kept within bounds, and made fit for a model to read. */
import { Buffer } from "node:buffer";
import type { Readable } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import { decodeFile } from "../kit/text.ts";
import type { Redactor } from "./redact.ts";
import type { KernelOperation } from "../../runtime/mod.ts";

/** Of each stream, this much is kept from its start and as much from its end. */
const KEPT_BYTES = 2 * 1024 * 1024;
const SHOWN_CHARS = 24_000;
/** Of one command, this much is passed on to those who watch. */
const LIVE_CHARS = 1_000_000;

/** Returns the way to take all that has come since it was last taken. */
export function capture(stream: Readable): () => string {
  let [head, tail]: Buffer[][] = [[], []];
  let [headBytes, tailBytes, lost] = [0, 0, 0];
  stream.on("data", (chunk: Buffer) => {
    if (headBytes < KEPT_BYTES) return void (head.push(chunk), headBytes += chunk.length);
    tail.push(chunk);
    for (tailBytes += chunk.length; tailBytes > KEPT_BYTES; tail.shift()) {
      tailBytes -= tail[0].length;
      lost += tail[0].length;
    }
  });
  return () => {
    const bytes = Buffer.concat([
      ...head,
      Buffer.from(lost ? `\n[${lost} bytes were not kept.]\n` : ""),
      ...tail,
    ]);
    [head, tail, headBytes, tailBytes, lost] = [[], [], 0, 0, 0];
    return decodeFile(bytes)?.text.toWellFormed() ?? new TextDecoder().decode(bytes);
  };
}

/** Passes output on as it comes, once `open` says how to redact it. A value may span two pieces, so that goes by lines. */
export function relayLive(
  streams: readonly Readable[],
  emit: (text: string) => void,
): { open(redact: Redactor): void; end(): void } {
  let redact: Redactor | undefined;
  let left = LIVE_CHARS;
  const held = streams.map(() => "");
  const flush = (index: number, all: boolean): void => {
    const cut = all || !redact?.active ? held[index].length : held[index].lastIndexOf("\n") + 1;
    if (!redact || cut === 0) return;
    emit(redact(held[index].slice(0, cut)));
    held[index] = held[index].slice(cut);
  };
  for (const [index, stream] of streams.entries()) {
    const decoder = new StringDecoder("utf8");
    stream.on("data", (chunk: Buffer) => {
      if ((left -= chunk.length) + chunk.length <= 0) return;
      held[index] += decoder.write(chunk);
      flush(index, false);
    });
  }
  return {
    open(given) {
      redact = given;
      streams.forEach((_, index) => flush(index, false));
    },
    end: () => streams.forEach((_, index) => flush(index, left > 0)),
  };
}

// deno-lint-ignore no-control-regex
const NOISE = /\x1b(\][^\x07\x1b]*(\x07|\x1b\\)?|\[[0-?]*[ -/]*[@-~]|[ -/]*[0-~])|\x07/g;
// deno-lint-ignore no-control-regex
const TO_FIRST_COLUMN = /\x1b\[[01]?G/g;

/** What a terminal would be left showing: no escapes, and of a line that was drawn again its last state. */
export function withoutNoise(text: string): string {
  const plain = text.replace(TO_FIRST_COLUMN, "\r").replace(NOISE, "");
  if (!/\r(?!\n)|[\b]/.test(plain)) return plain;
  return plain.split("\n").map((line) => {
    const last = line.split("\r").findLast((state) => state.trim() !== "") ?? "";
    if (!last.includes("\b")) return last;
    const kept: string[] = [];
    for (const char of last) char === "\b" ? kept.pop() : kept.push(char);
    return kept.join("");
  }).join("\n");
}

/** The end of an output usually says the most. A Tool gets all of it, as it came. */
export function forCaller(operation: KernelOperation, raw: string, redact: Redactor): string {
  if (operation.origin === "nested") return redact(raw);
  const text = redact(withoutNoise(raw));
  if (text.length <= SHOWN_CHARS) return text;
  const cut = `[Cut: ${text.length - SHOWN_CHARS} characters. The whole is Object ${
    operation.keep(text)
  }: use read_object, of the Skill "memory", with an offset.]`;
  return `${text.slice(0, SHOWN_CHARS / 3)}\n${cut}\n${text.slice(-SHOWN_CHARS * 2 / 3)}`
    .toWellFormed();
}
