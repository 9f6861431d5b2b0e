/**
 * A sandbox process. It has no Deno permission, and serves one job at a time, each in a fresh Extism
 * instance. It may spin for ever: its keeper ends it.
 */
import "./synchronous.ts";
import { Buffer } from "node:buffer";
import type { Plugin } from "@extism/extism";
import { type Job, LIMITS } from "../protocol.ts";
import { FIRST_LIBRARY, FIRST_PRELUDE } from "./first-prelude.ts";
import { evaluate, freshInstance, instanceWith, workAhead } from "./instances.ts";
import { LIBRARIES } from "./libraries.ts";
import { runPlugin } from "./plugin.ts";
import { compute, forgetDecoders } from "./pure.ts";

const FOR_THE_RUNTIME = ["syscall", "clock", "seed", "wait", "took"];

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

let args: unknown;
let ending: string | undefined;

function answer(line: string): string {
  if (ending !== undefined) throw new Error("it has ended");
  if (line.length > LIMITS.messageChars) {
    throw new Error(`its result or request is past ${LIMITS.messageChars} characters`);
  }
  const request = JSON.parse(line);
  if (FOR_THE_RUNTIME.some((key) => key in request)) {
    send(JSON.stringify(request));
    if ("syscall" in request) workAhead();
    return receive();
  }
  if ("pure" in request) return JSON.stringify(compute(request.pure, request.args));
  if ("library" in request) return JSON.stringify(LIBRARIES.get(request.library) ?? FIRST_LIBRARY);
  if ("args" in request) return JSON.stringify(args);
  ending = JSON.stringify({ result: null, ...request });
  return "null";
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
    forgetDecoders();
    const engine = job.firstGlobals ? await instanceWith(FIRST_PRELUDE, answer) : instance;
    // On one line with the script's first, so that line numbers hold.
    await evaluate(engine, "tool", `() => __run(async () => { "use strict"; ${job.script}\n})`);
    throw new Error("it waits for a promise that nothing will settle");
  } catch (error) {
    const said = (error as Error).message.replace("Plugin-originated error: ", "");
    const message = said === "unreachable" && "script" in job ? "it ran out of memory" : said;
    return "script" in job && ending ||
      JSON.stringify({ error: { message: message.slice(0, 10_000) }, logs });
  }
}

let instance = await freshInstance(answer);
send('{"ready":true}');
while (true) {
  send(await work(JSON.parse(receive()), instance));
  // The next instance is made while the runtime is busy with this result.
  instance = await freshInstance(answer);
}
