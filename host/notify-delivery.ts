/** Gets one notice to one hook, once. */
import { messageOf } from "../runtime/errors.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import type { NotifyHook } from "../syscalls/kit/config.ts";
import { type Env, homeOf } from "../syscalls/kit/places.ts";
import { pickEnv, startGroup } from "../syscalls/kit/process-group.ts";
import { expand, expandAll } from "../syscalls/kit/variables.ts";
import { httpClientFor } from "../syscalls/model/network.ts";
import { NOTIFY_VARIABLES } from "./notify-variables.ts";

const TIMEOUT_MS = 5000;
const COMPLAINT_CHARS = 300;

/** Where a command starts. */
export interface Origin {
  readonly cwd: string;
  /** The folders of `PATH` into which no agent can put a program. */
  readonly folders: readonly string[];
  readonly env: Env;
}

/** Throws with the reason. That never holds an address's path, which is often its credential. */
export function deliver(hook: NotifyHook, notice: RunSummary, from: Origin): Promise<void> {
  return hook.command ? start(hook, notice, from) : post(hook, notice, from.env);
}

/** A hook's command, with `~/` as a shell would read it. */
export function wordsOf({ command = [] }: NotifyHook, env: Env): string[] {
  return command.map((word) => word.replace(/^~(?=\/)/, () => homeOf(env)));
}

async function start(
  hook: NotifyHook,
  notice: RunSummary,
  { cwd, folders, env }: Origin,
): Promise<void> {
  const { timeoutMs = TIMEOUT_MS } = hook;
  const command = wordsOf(hook, env);
  const group = startGroup(command, {
    cwd,
    env: {
      ...pickEnv(env, NOTIFY_VARIABLES),
      PATH: folders.join(":") || "/usr/bin:/bin",
      ...expandAll(hook.env, env),
    },
  });
  let complaint = "";
  group.stderr.on("data", (chunk) => complaint = (complaint + chunk).slice(-COMPLAINT_CHARS));
  group.stdout.resume();
  group.stdin.end(`${JSON.stringify(notice)}\n`);
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    group.stop();
  }, timeoutMs);
  const { code } = await group.ended.finally(() => clearTimeout(timer));
  if (isLate) throw new Error(`the notify command ${command[0]} was stopped after ${timeoutMs} ms`);
  if (code === 0) return;
  const said = complaint.trim() && ` (${complaint.trim()})`;
  throw new Error(`the notify command ${command[0]} ended with code ${code}${said}`);
}

async function post(hook: NotifyHook, notice: RunSummary, env: Env): Promise<void> {
  const { timeoutMs = TIMEOUT_MS } = hook;
  const url = URL.parse(expand(hook.url!, env));
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new Error("a notify url is not an http or https address");
  }
  const headers = { "content-type": "application/json", ...expandAll(hook.headers, env) };
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), timeoutMs);
  try {
    const response = await fetch(url, {
      method: "POST",
      headers,
      body: JSON.stringify(notice),
      redirect: "manual",
      client: httpClientFor(url, env),
      signal: request.signal,
    });
    await response.body?.cancel();
    if (!response.ok) throw new Error(`it answered ${response.status}`);
  } catch (error) {
    const why = request.signal.aborted
      ? `no answer came in ${timeoutMs} ms`
      : messageOf((error as Error).cause ?? error).replace(/https?:\/\/[^\s)]+|"[^"]*"/g, "…");
    throw new Error(`the notify url at ${url.host}: ${why}`);
  } finally {
    clearTimeout(timer);
  }
}
