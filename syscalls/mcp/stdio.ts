import { Buffer } from "node:buffer";
import {
  isJSONRPCErrorResponse,
  isJSONRPCNotification,
  isJSONRPCRequest,
  isJSONRPCResultResponse,
} from "@modelcontextprotocol/client";
import type { JSONRPCMessage, Transport } from "@modelcontextprotocol/client";
import { type ProcessGroup, startGroup } from "../kit/process-group.ts";

export const MESSAGE_BYTES = 32 * 1024 * 1024;
/** A server gets this long to end by itself once its input has, and so to save its work. */
const GOODBYE_MS = 500;
const STDERR_CHARS = 600;
/** A server that prints this many lines of something else is flooding. */
const NOISE_LINES = 100_000;
/** What the shell that starts a server says when there is no such program. */
const NOT_FOUND = /^libos-group: .*(not found|no such file)/i;

/** MCP on the stdio of a kept process. Lines that are not messages are skipped, and counted. */
export class KeptTransport implements Transport {
  onclose?: () => void;
  onerror?: (error: Error) => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** The SDK knows a stdio transport by these two. */
  readonly pid = null;
  readonly stderr = null;
  readonly noise = { lines: 0, bytes: 0 };
  /** Why it has ended, with the last that it said. */
  ending?: string;
  readonly #start: () => ProcessGroup;
  readonly #program: string;
  readonly #cwd: string;
  #child?: ProcessGroup;
  #said = "";

  constructor(command: readonly string[], cwd: string, env: Record<string, string>) {
    this.#start = () => startGroup(command, { cwd, env });
    this.#program = command[0];
    this.#cwd = cwd;
  }

  start(): Promise<void> {
    if (this.#child) return Promise.resolve();
    const child = this.#child = this.#start();
    let pending: Buffer[] = [];
    let size = 0;
    child.stderr?.on("data", (chunk) => this.#said = (this.#said + chunk).slice(-STDERR_CHARS));
    child.stdout?.on("data", (chunk: Buffer) => {
      for (let end = chunk.indexOf(10); end >= 0 && !this.ending; end = chunk.indexOf(10)) {
        this.#take(Buffer.concat([...pending, chunk.subarray(0, end)]).toString());
        [pending, size, chunk] = [[], 0, chunk.subarray(end + 1)];
      }
      if (this.ending) return;
      pending.push(chunk);
      if ((size += chunk.length) > MESSAGE_BYTES) {
        this.#giveUp(`it sent a message past ${MESSAGE_BYTES} bytes`);
      }
    });
    child.ended.then(
      ({ code }) => `it exited with code ${code}`,
      (error) => `it cannot start in its cwd ${this.#cwd} (${error.message})`,
    ).then((why) => {
      this.ending ??= this.#explain(why);
      this.onclose?.();
    });
    return Promise.resolve();
  }

  #explain(why: string): string {
    const said = this.#said.trim();
    if (!NOT_FOUND.test(said)) return said ? `${why}: ${said}` : why;
    const mend = /\s/.test(this.#program) ? "Put its arguments in args" : "Check it, and PATH";
    return `its command ${this.#program} is not found. ${mend}`;
  }

  #take(line: string): void {
    const message = parseMessage(line);
    if (message) return this.onmessage?.(message);
    this.noise.bytes += line.length;
    if (++this.noise.lines > NOISE_LINES) this.#giveUp("it floods its output");
  }

  #giveUp(why: string): void {
    this.ending = why;
    this.#child!.stop();
  }

  send(message: JSONRPCMessage): Promise<void> {
    this.#child!.stdin.write(`${JSON.stringify(message)}\n`);
    return Promise.resolve();
  }

  async close(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    child.stdin.end();
    const timer = setTimeout(child.stop, GOODBYE_MS);
    await child.ended.catch(() => {});
    clearTimeout(timer);
  }
}

function parseMessage(line: string): JSONRPCMessage | undefined {
  // Text without a line end may stand in front of a message.
  for (const start of new Set([line.indexOf("{"), line.indexOf('{"jsonrpc"')])) {
    try {
      const value = start < 0 ? undefined : JSON.parse(line.slice(start));
      // Some servers write out the members that they do not use.
      for (const key of ["error", "params"]) if (value?.[key] === null) delete value[key];
      if (value?.error && value.result === null) delete value.result;
      const checks = [
        isJSONRPCResultResponse,
        isJSONRPCErrorResponse,
        isJSONRPCNotification,
        isJSONRPCRequest,
      ];
      if (value && checks.some((check) => check(value))) return value;
    } catch {
      // It is noise.
    }
  }
  return undefined;
}
