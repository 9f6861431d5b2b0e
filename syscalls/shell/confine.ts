/** Looking at what a command line would reach, and setting its sandbox up: the same for `run_command` and a PTY. */
import { join as joinPath } from "node:path";
import {
  type Inspection,
  join,
  joinWords,
  type KernelIntent,
  type KernelOperation,
  type Plan,
  type Receipt,
  type Rule,
  subjectOf,
  workspacePath,
} from "../../runtime/mod.ts";
import { locateFile } from "../files/locate.ts";
import { pickEnv } from "../kit/process-group.ts";
import { homeOf, temporaryFolder } from "../kit/places.ts";
import type { ProviderContext } from "../kit/context.ts";
import { type Access, accessOf } from "./access.ts";
import { coverWrites, labelWrites, sweep } from "./aftermath.ts";
import { bubblewrap, PROXY_PORT, sandboxProblem } from "./bubblewrap.ts";
import { parseLine } from "./line.ts";
import { sinksOf } from "./plan.ts";
import { type Proxy, startProxy } from "./proxy.ts";
import { redactorOf } from "./redact.ts";
import { seatbelt } from "./seatbelt.ts";
import { makeStages } from "./stage.ts";
import { PASSED_VARIABLES } from "./toolchain.ts";
import { type View, viewOf } from "./view.ts";

/** An admitted line. Without a view it runs with the user's own rights. */
export interface Admitted {
  readonly text: string;
  readonly access: Access;
  readonly view?: View;
  readonly limits: {
    readonly cpuMs?: number;
    readonly memoryBytes?: number;
    readonly netBytes?: number;
  };
}

export interface Confined {
  readonly command: string[];
  readonly env: Record<string, string>;
  /** The folders and files that it may write. */
  readonly written: readonly string[];
  redact(output: string): string;
  /** Once the command has ended: deals with its writes, and says what the sandbox stopped. */
  finish(): Promise<{ dropped: string[]; hosts: string[]; netBytes: number }>;
}

/** Follows the links of its redirections, and asks for a person's word if no sandbox can start. */
export async function resolveLine(
  context: ProviderContext,
  text: string,
  { caller }: KernelOperation,
): Promise<Plan> {
  const files = parseLine(text, caller.cwd).files.map(({ path, right }) =>
    locateFile(context, caller, path, [right])
  );
  const problem = context.settings.sandbox === false
    ? undefined
    : await sandboxProblem(context.env("PATH"));
  return {
    needs: files.flatMap((plan) => plan.needs ?? []),
    sinks: files.flatMap((plan) => plan.sinks ?? []),
    confirm: problem &&
      `no sandbox can start (${problem}), so it would run with your own rights; install one with "apt-get install bubblewrap socat", or accept that with --no-sandbox`,
  };
}

export async function inspectLine(
  context: ProviderContext,
  text: string,
  operation: KernelOperation,
): Promise<Inspection<Admitted>> {
  const line = parseLine(text, operation.caller.cwd);
  const access = accessOf(context, operation, line);
  const sandboxed = context.settings.sandbox !== false &&
    !await sandboxProblem(context.env("PATH"));
  const view = sandboxed ? await viewOf(context, operation, access, sinksOf(line)) : undefined;
  const limits = Object.fromEntries(
    (["cpuMs", "memoryBytes", "netBytes"] as const).flatMap((dimension) => {
      const left = operation.remaining(dimension);
      return left === Infinity
        ? []
        : [[dimension, Math.max(dimension === "netBytes" ? 0 : 1, left)]];
    }),
  );
  return {
    target: { text, access, view, limits },
    envelope: limits,
    version: `${sandboxed} ${operation.caller.cwd}`,
    preview: () => ({ format: "command", text }),
  };
}

/** Makes all that the command needs to start. `call` is how its connections reach the door. */
export async function confine(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  call: KernelOperation["call"],
  terminal = false,
): Promise<Confined> {
  const { run, id, caller, target: { text, access, view, limits } } = operation;
  const env: Record<string, string> = {
    PATH: "/usr/local/bin:/usr/bin:/bin",
    ...pickEnv(context.env, [...PASSED_VARIABLES, ...access.grant.env]),
  };
  Object.assign(env, {
    TERM: terminal ? "xterm" : "dumb",
    GIT_PAGER: "cat",
    PAGER: "cat",
    GIT_TERMINAL_PROMPT: "0",
    npm_config_update_notifier: "false",
  });
  const caps = [
    limits.cpuMs && `ulimit -t ${Math.ceil(limits.cpuMs / 1000)};`,
    limits.memoryBytes && `ulimit -d ${Math.ceil(limits.memoryBytes / 1024)};`,
  ].filter(Boolean).join(" ");
  const inner = [
    "/bin/sh",
    "-c",
    `${caps} [ -x /bin/bash ] && exec /bin/bash --norc -c "$1"; exec /bin/sh -c "$1"`,
    "sh",
    text,
  ];
  const redact = redactorOf(
    view?.secrets ?? access.grant.secrets.map((path) => joinPath(caller.workspace, path)),
    access.grant.env,
    context.env,
  );
  if (view) operation.taint(view.label);
  operation.note("reached", reachedBy(operation));
  const written =
    view?.mounts.filter(({ as }) => as === "write" || as === "stage").map(({ path }) => path) ??
      [caller.workspace];
  await coverWrites(run, id, {
    paths: written,
    label: join(operation.label, view?.label ?? operation.label),
  });
  if (!view) {
    const finish = () => labelWrites(run, id).then(() => ({ dropped: [], hosts: [], netBytes: 0 }));
    return {
      command: inner,
      env: { ...env, ...pickEnv(context.env, ["TMPDIR"]) },
      written,
      redact,
      finish,
    };
  }

  const scratch = scratchOf(context, id);
  let proxy: Proxy | undefined;
  const cleanUp = async (): Promise<void> => {
    proxy?.close();
    await Deno.remove(scratch, { recursive: true }).catch(() => {});
    await labelWrites(run, id);
  };
  try {
    Deno.mkdirSync(scratch, { recursive: true, mode: 0o700 });
    const socket = joinPath(scratch, "p");
    proxy = await startProxy(socket, call, limits.netBytes ?? Infinity);
    const stages = makeStages(view, access, scratch);
    const cell = { view, stages, scratch, socket, home: homeOf(context.env), cwd: caller.cwd };
    return {
      command: Deno.build.os === "darwin"
        ? seatbelt(cell, access, inner)
        : bubblewrap(cell, inner, terminal),
      env: { ...env, TMPDIR: "/tmp", ...proxyVariables(operation) },
      written,
      redact,
      async finish() {
        try {
          const dropped = [
            ...stages.carryOver(),
            ...sweep(view, access, joinPath(context.stateFolder, "refused", id)),
          ];
          return {
            dropped: dropped.map((path) => workspacePath(caller.workspace, path)),
            hosts: [...proxy!.refused],
            netBytes: proxy!.bytes,
          };
        } finally {
          await cleanUp();
        }
      },
    };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

/** The rules that shaped a command's sandbox. What it made of them cannot be seen, so all count as used. */
function reachedBy(
  { run, caller, target: { text, access, view } }: KernelOperation<Admitted>,
): Rule[] {
  if (!view) return [];
  const root = subjectOf(run, caller.id).holders.find(({ role }) => role === "root")!;
  const files = root.capabilities.filter(({ effect, kind, uses }) =>
    effect === "allow" && (kind === "read" || kind === "write") && uses === undefined
  );
  const grant = Object.entries(access.grant).filter(([, list]) => list.length > 0);
  return [
    ...files.map(({ effect, kind, pattern, literal }) => ({ effect, kind, pattern, literal })),
    ...root.otherwise === "default"
      ? [{ effect: "allow", kind: "read", pattern: "." } as const]
      : [],
    ...(grant.length ? parseLine(text, caller.cwd).commands : [])
      .map((words): Rule => ({
        effect: "allow",
        kind: "run",
        pattern: joinWords(words),
        sandbox: Object.fromEntries(grant),
      })),
  ];
}

/** Nothing can prove what a command did. What it wrote is labelled, and its scratch folder goes. */
export async function afterCrash(
  context: ProviderContext,
  { run, operation }: KernelIntent,
): Promise<Receipt<never>> {
  await labelWrites(run, operation);
  await Deno.remove(scratchOf(context, operation), { recursive: true }).catch(() => {});
  return { outcome: "unknown" };
}

/** In the temporary folder, because the path of a socket must be short. */
function scratchOf({ env }: ProviderContext, operation: string): string {
  return joinPath(temporaryFolder(env), `libos-${operation}`);
}

function proxyVariables({ run, caller }: KernelOperation): Record<string, string> {
  const proxy = `http://127.0.0.1:${PROXY_PORT}`;
  const named = subjectOf(run, caller.id).holders.flatMap((holder) => holder.capabilities)
    .some(({ kind, effect, pattern }) =>
      kind === "net" && effect === "allow" && /^(localhost|127\.|\[::1\])/.test(pattern)
    );
  // Unless a rule names the Host's loopback, a test's own servers are on the sandbox's.
  const variables = {
    http_proxy: proxy,
    https_proxy: proxy,
    no_proxy: named ? "" : "localhost,127.0.0.1,::1",
  };
  const upper = Object.entries(variables).map(([name, value]) => [name.toUpperCase(), value]);
  return { ...variables, ...Object.fromEntries(upper), NODE_USE_ENV_PROXY: "1" };
}
