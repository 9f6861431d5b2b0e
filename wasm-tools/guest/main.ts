/**
 * A sandbox process. It has no Deno permission, and serves one job at a time, each in a fresh Extism
 * instance. It may spin for ever: its keeper ends it.
 */
import "./synchronous.ts";
import { Buffer } from "node:buffer";
import createPlugin, { type CallContext, type Plugin } from "@extism/extism";
import { quickjs } from "./engine.js";
import { type Job, LIMITS } from "../protocol.ts";
import { DRIVER, IMPORTS } from "./binaries.ts";
import { runPlugin } from "./plugin.ts";
import { LIBRARY, PRELUDE } from "./prelude.ts";
import { compute } from "./pure.ts";

const PAGE_BYTES = 65_536;
const PIECE_BYTES = 4096;

// Extism asks for a module's exports once for each import of it, in every instance.
for (const name of ["imports", "exports"] as const) {
  const [list, known] = [WebAssembly.Module[name], new WeakMap<WebAssembly.Module, unknown>()];
  const cached = (module: WebAssembly.Module): unknown =>
    known.get(module) ?? known.set(module, list(module)).get(module);
  Object.assign(WebAssembly.Module, { [name]: cached });
}

const buffer = Buffer.alloc(256 * 1024);

/** The two sides take turns, so a read never runs into a second line. */
function receive(): string {
  const chunks: Buffer[] = [];
  while (chunks.at(-1)?.at(-1) !== 10) {
    chunks.push(Buffer.from(buffer.subarray(0, Deno.stdin.readSync(buffer) ?? Deno.exit())));
  }
  return Buffer.concat(chunks).toString();
}

function send(line: string): void {
  const bytes = Buffer.from(`${line}\n`);
  for (let done = 0; done < bytes.length;) done += Deno.stdout.writeSync(bytes.subarray(done));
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

let args: unknown;
let ending: string | undefined;

function answer(line: string): string {
  if (ending !== undefined) throw new Error("it has ended");
  if (line.length > LIMITS.messageChars) {
    throw new Error(`its result or request is past ${LIMITS.messageChars} characters`);
  }
  const request = JSON.parse(line);
  if ("syscall" in request || "clock" in request || "seed" in request) {
    send(JSON.stringify(request));
    return receive();
  }
  if ("pure" in request) return JSON.stringify(compute(request.pure, request.args));
  if ("library" in request) return JSON.stringify(LIBRARY);
  if ("args" in request) return JSON.stringify(args);
  ending = JSON.stringify({ result: null, ...request });
  return "null";
}

const functions = {
  "extism:host/user": {
    syscall: (context: CallContext, request: bigint) =>
      context.store(answer(context.read(request)!.text())),
  },
};

function evaluate(instance: Plugin, file: string, script: string): Promise<unknown> {
  return instance.call("evaluate", file.padEnd(8, "\0") + script);
}

/** What starting the engine and running the prelude change in a new instance. No Tool has touched it. */
let pristine: { size: number; pieces: [at: number, bytes: Buffer][]; words: number } | undefined;

async function freshInstance(): Promise<Plugin> {
  const instance = await createPlugin({ wasm }, { functions });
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

async function work(job: Job, instance: Plugin): Promise<string> {
  const logs: string[] = [];
  try {
    if ("plugin" in job) {
      const result = await runPlugin(Buffer.from(job.plugin, "base64"), job.entry, job.input, logs);
      if (result.length > LIMITS.messageChars) {
        throw new Error(`its result is past ${LIMITS.messageChars} characters`);
      }
      return JSON.stringify({ result, logs });
    }
    [args, ending] = [job.args, undefined];
    // On one line with the script's first, so that line numbers hold.
    await evaluate(instance, "tool", `() => __run(async () => { "use strict"; ${job.script}\n})`);
    throw new Error("it waits for a promise that nothing will settle");
  } catch (error) {
    const said = (error as Error).message.replace("Plugin-originated error: ", "");
    const message = said === "unreachable" && "script" in job ? "it ran out of memory" : said;
    return "script" in job && ending ||
      JSON.stringify({ error: { message: message.slice(0, 10_000) }, logs });
  }
}

let instance = await freshInstance();
send('{"ready":true}');
while (true) {
  send(await work(JSON.parse(receive()), instance));
  // The next instance is made while the runtime is busy with this result.
  instance = await freshInstance();
}
