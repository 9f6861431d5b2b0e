/** Fresh Extism instances of QuickJS, each with the prelude already run. */
import { Buffer } from "node:buffer";
import createPlugin, { type CallContext, type Plugin } from "@extism/extism";
import { quickjs } from "./engine.js";
import { DRIVER, IMPORTS } from "./binaries.ts";
import PRELUDE from "./globals/prelude.js" with { type: "text" };

type Answer = (request: string) => string;

const PAGE_BYTES = 65_536;
const PIECE_BYTES = 4096;

// Extism asks for a module's exports once for each import of it, in every instance.
for (const name of ["imports", "exports"] as const) {
  const [list, known] = [WebAssembly.Module[name], new WeakMap<WebAssembly.Module, unknown>()];
  const cached = (module: WebAssembly.Module): unknown =>
    known.get(module) ?? known.set(module, list(module)).get(module);
  Object.assign(WebAssembly.Module, { [name]: cached });
}

const [driver, imports] = [DRIVER, IMPORTS].map((text) =>
  new WebAssembly.Module(Buffer.from(text, "base64"))
);
const wasm = Object.entries({
  env: imports,
  wasi_snapshot_preview1: imports,
  quickjs,
  main: driver,
}).map(([name, module]) => ({ name, module }));

/** What starting the engine and running the prelude change in a new instance. No Tool has touched it. */
let pristine: { size: number; pieces: [at: number, bytes: Buffer][]; words: number } | undefined;

/** The linked modules of the next instance. No code has run in them. */
let spare: Map<WebAssembly.Module, WebAssembly.Instance> | undefined;

/** Does the costly part of the next instance now. Unlike Extism it needs no await, so a syscall can. */
export function workAhead(): void {
  if (spare) return;
  const answers = new WebAssembly.Instance(imports);
  const { exports } = answers;
  const engine = new WebAssembly.Instance(quickjs, {
    env: exports,
    wasi_snapshot_preview1: exports,
  });
  spare = new Map([[imports, answers], [quickjs, engine]]);
}

export async function freshInstance(answer: Answer): Promise<Plugin> {
  const instance = await link(answer);
  const { memory, words } = (await instance.getInstance()).exports as {
    memory: WebAssembly.Memory;
    words: WebAssembly.Global;
  };
  if (pristine) {
    memory.grow((pristine.size - memory.buffer.byteLength) / PAGE_BYTES);
    const bytes = new Uint8Array(memory.buffer);
    for (const [at, piece] of pristine.pieces) bytes.set(piece, at);
    words.value = pristine.words;
    return instance;
  }
  const blank = Buffer.from(memory.buffer.slice(0));
  await instance.call("start");
  await evaluate(instance, "libos", PRELUDE);
  const after = Buffer.from(memory.buffer.slice(0));
  const before = Buffer.concat([blank], after.length);
  pristine = { size: after.length, pieces: [], words: words.value };
  for (let at = 0; at < after.length; at += PIECE_BYTES) {
    const piece = after.subarray(at, at + PIECE_BYTES);
    if (!piece.equals(before.subarray(at, at + PIECE_BYTES))) pristine.pieces.push([at, piece]);
  }
  return instance;
}

export function evaluate(instance: Plugin, file: string, script: string): Promise<unknown> {
  return instance.call("evaluate", file.padEnd(8, "\0") + script);
}

/** An instance with another prelude than the usual one. */
export async function instanceWith(prelude: string, answer: Answer): Promise<Plugin> {
  const instance = await link(answer);
  await instance.call("start");
  await evaluate(instance, "libos", prelude);
  return instance;
}

async function link(answer: Answer): Promise<Plugin> {
  const [made, { instantiate }] = [spare, WebAssembly];
  spare = undefined;
  let answered = Buffer.alloc(0);
  const functions = {
    syscall(_: CallContext, at: number, length: number): number {
      answered = Buffer.from(answer(Buffer.from(memory.buffer, at, length).toString()));
      return answered.length;
    },
    reply: (_: CallContext, at: number): void => new Uint8Array(memory.buffer).set(answered, at),
  };
  Object.assign(WebAssembly, {
    instantiate: (module: WebAssembly.Module, given: WebAssembly.Imports) =>
      made?.get(module) ?? new WebAssembly.Instance(module, given),
  });
  const instance = await createPlugin({ wasm }, { functions: { "extism:host/user": functions } })
    .finally(() => Object.assign(WebAssembly, { instantiate }));
  const memory = (await instance.getInstance()).exports.memory as WebAssembly.Memory;
  return instance;
}
