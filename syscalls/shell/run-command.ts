import { Buffer } from "node:buffer";
import type { Readable } from "node:stream";
import { CallError, type KernelOperation, messageOf } from "../../runtime/mod.ts";
import { startGroup } from "../kit/process-group.ts";
import type { ProviderContext } from "../kit/context.ts";
import { decodeFile } from "../kit/text.ts";
import { type Admitted, confine, type Confined } from "./confine.ts";
import type { CommandResult } from "./provider.ts";

/** Of each stream, this much is kept from its start and as much from its end. */
const KEPT_BYTES = 2 * 1024 * 1024;
const SHOWN_CHARS = 24_000;

export async function runCommand(
  context: ProviderContext,
  timeoutMs: number,
  operation: KernelOperation<Admitted>,
): Promise<CommandResult> {
  const unstarted = (error: unknown): never => {
    throw new CallError(
      "failed",
      `the command could not start: ${messageOf(error)}`,
      "not_started",
    );
  };
  const confined = await confine(context, operation, (tool, args) => operation.call(tool, args))
    .catch(unstarted);
  let timedOut = false;
  let ran: { code: number; cpuMs: number; streams: Uint8Array[] };
  let stopped: Awaited<ReturnType<Confined["finish"]>>;
  try {
    const child = startGroup(confined.command, { cwd: operation.caller.cwd, env: confined.env });
    const streams = [child.stdout, child.stderr].map(capture);
    child.stdin.end();
    const timer = setTimeout(() => (timedOut = true, child.stop()), timeoutMs);
    operation.signal.addEventListener("abort", child.stop);
    if (operation.signal.aborted) child.stop();
    ran = {
      ...await child.ended.catch(unstarted).finally(() => clearTimeout(timer)),
      streams: streams.map((taken) => taken()),
    };
  } finally {
    stopped = await confined.finish();
  }
  operation.charge({ cpuMs: ran.cpuMs, netBytes: stopped.netBytes });
  const [stdout, stderr] = ran.streams.map((bytes) =>
    shorten(
      operation,
      confined.redact(decodeFile(bytes)?.text.toWellFormed() ?? new TextDecoder().decode(bytes)),
    )
  );
  const hint = operation.target.view &&
    hintFor(operation.target, ran.code, stdout + stderr, stopped);
  const result = { exitCode: ran.code, stdout, stderr, ...hint && { hint } };
  if (!timedOut && !(operation.signal.aborted && ran.code > 128)) return result;
  const why = timedOut ? `did not end within ${timeoutMs} ms` : "was interrupted";
  throw new CallError(
    timedOut ? "timeout" : "failed",
    `the command ${why}, and was stopped with all that it had started. It may have done part of its work.\n${stdout}${stderr}`
      .trim(),
  );
}

function capture(stream: Readable): () => Uint8Array {
  const [head, tail]: Buffer[][] = [[], []];
  let [headBytes, tailBytes, lost] = [0, 0, 0];
  stream?.on("data", (chunk: Buffer) => {
    if (headBytes < KEPT_BYTES) return void (head.push(chunk), headBytes += chunk.length);
    tail.push(chunk);
    for (tailBytes += chunk.length; tailBytes > KEPT_BYTES; tail.shift()) {
      tailBytes -= tail[0].length;
      lost += tail[0].length;
    }
  });
  return () =>
    Buffer.concat([
      ...head,
      Buffer.from(lost ? `\n[${lost} bytes were not kept.]\n` : ""),
      ...tail,
    ]);
}

/** The end of an output usually says the most. A Tool gets all of it. */
function shorten(operation: KernelOperation, text: string): string {
  if (text.length <= SHOWN_CHARS || operation.origin === "nested") return text;
  const cut = `[Cut: ${text.length - SHOWN_CHARS} characters. The whole is Object ${
    operation.keep(text)
  }: use read_object, of the Skill "memory", with an offset.]`;
  return `${text.slice(0, SHOWN_CHARS / 3)}\n${cut}\n${text.slice(-SHOWN_CHARS * 2 / 3)}`
    .toWellFormed();
}

function hintFor(
  { access }: Admitted,
  code: number,
  output: string,
  { dropped, hosts }: { dropped: string[]; hosts: string[] },
): string {
  const hints: string[] = [];
  if (dropped.length > 0) {
    hints.push(
      `No rule allows writing ${dropped.slice(0, 5).join(", ")}${
        dropped.length > 5 ? " and more" : ""
      }, so that was not kept. To allow it: --allow-write ${dropped[0]}`,
    );
  }
  if (hosts.length > 0) {
    hints.push(
      `The sandbox refused connections. To allow them: ${
        hosts.map((host) => `--allow-net ${host}`).join(" ")
      }`,
    );
  }
  const line = /^.*(Read-only file system|EROFS|Device or resource busy).*$/im.exec(output)?.[0];
  if (line) {
    const path = /['‘"`]([^'’"`]+)['’"`]/.exec(line)?.[1] ??
      /([^\s:]+): Read-only/.exec(line)?.[1] ?? "PATH";
    hints.push(
      `The sandbox lets a command write only where a rule allows. To allow it: --allow-write ${path}, or "write" in the command's own rule`,
    );
  }
  if (
    code !== 0 && hosts.length === 0 &&
    /could not resolve|couldn't connect|failed to connect|EAI_AGAIN|ENOTFOUND|ECONNREFUSED|network is unreachable|name resolution/i
      .test(output)
  ) {
    hints.push(
      "The sandbox reaches only hosts that --allow-net names, and only through the proxy in HTTP_PROXY",
    );
  }
  if (code !== 0 && /No such file or directory|not found|ENOENT/.test(output)) {
    hints.push(
      "If that exists, the sandbox hides it: it needs --allow-read PATH, or for a toolchain sandbox.read in the config",
    );
  }
  if (code !== 0 && access.narrowed) {
    hints.push("What a rule adds to its command's sandbox holds only when that command runs alone");
  }
  return hints.map((hint) => `${hint}.`).join("\n");
}
