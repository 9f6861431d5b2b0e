/** Runs the system's Git so that nothing which a repository names is ever started. */
import { Buffer } from "node:buffer";
import { CallError } from "../../runtime/errors.ts";
import { pickEnv, startGroup } from "../kit/process-group.ts";
import type { Env } from "../kit/places.ts";
import { GIT_VARIABLES } from "./variables.ts";

const OUTPUT_BYTES = 64 * 1024 * 1024;
const TIMEOUT_MS = 5 * 60_000;

export type Settings = readonly (readonly [key: string, value: string])[];

const INERT: Settings = Object.entries({
  ...{
    "core.hooksPath": "/dev/null",
    "core.fsmonitor": "false",
    "core.alternateRefsCommand": "true",
    "core.quotePath": "false",
  },
  ...{
    "commit.gpgSign": "false",
    "tag.gpgSign": "false",
    "tag.forceSignAnnotated": "false",
    "push.gpgSign": "false",
  },
  ...{
    "log.showSignature": "false",
    "merge.verifySignatures": "false",
    "gpg.program": "false",
    "gpg.ssh.program": "false",
    "gpg.x509.program": "false",
  },
  ...{
    "gc.auto": "0",
    "maintenance.auto": "false",
    "safe.bareRepository": "explicit",
    "color.ui": "false",
  },
  ...{
    "submodule.recurse": "false",
    "diff.ignoreSubmodules": "all",
    "status.submoduleSummary": "false",
    "diff.submodule": "short",
  },
  ...{
    "fetch.recurseSubmodules": "no",
    "push.recurseSubmodules": "no",
    "push.followTags": "false",
  },
  ...{
    "merge.autoStash": "false",
    "rebase.autoStash": "false",
    "rebase.autoSquash": "false",
    "rebase.updateRefs": "false",
    "rerere.enabled": "false",
  },
  ...{
    "diff.noprefix": "false",
    "diff.mnemonicPrefix": "false",
    "diff.relative": "false",
    "merge.directoryRenames": "false",
  },
});

export interface Ran {
  readonly code: number;
  readonly stdout: Buffer;
  readonly stderr: string;
  /** Whether the output was past the limit, and is cut. */
  readonly cut: boolean;
}

export interface ExecOptions {
  readonly input?: Uint8Array;
  readonly settings?: Settings;
  /** Runs it under a keeper. A read needs none: it ends by itself, or when its pipe closes. */
  readonly kept?: boolean;
  /** Lets it reach a remote. Nothing else may, not even to fetch a missing object. */
  readonly remote?: boolean;
  readonly maxBytes?: number;
  readonly signal?: AbortSignal;
}

export async function execGit(
  env: Env,
  cwd: string,
  args: readonly string[],
  options: ExecOptions = {},
): Promise<Ran> {
  const { input, settings = [], kept, maxBytes = OUTPUT_BYTES, signal } = options;
  const all = [...INERT, ...settings];
  const variables = {
    ...pickEnv(env, GIT_VARIABLES),
    // A relative folder in PATH would be one of the workspace.
    PATH: (env("PATH") ?? "/usr/bin:/bin").split(":").filter((folder) => folder.startsWith("/"))
      .join(":"),
    ...{
      LC_ALL: "C",
      GIT_TERMINAL_PROMPT: "0",
      GIT_OPTIONAL_LOCKS: "0",
      GIT_NO_REPLACE_OBJECTS: "1",
      GIT_PAGER: "cat",
    },
    ...{
      GIT_EDITOR: "true",
      GIT_SEQUENCE_EDITOR: "true",
      GIT_ALLOW_PROTOCOL: options.remote ? "file:ssh:https:http:git" : "none",
    },
    GIT_CONFIG_COUNT: String(all.length),
    ...Object.fromEntries(
      all.flatMap((
        [key, value],
        i,
      ) => [[`GIT_CONFIG_KEY_${i}`, key], [`GIT_CONFIG_VALUE_${i}`, value]]),
    ),
  };
  const child = kept || input
    ? keptChild(args, cwd, variables, input)
    : plainChild(args, cwd, variables);
  const timer = setTimeout(child.stop, TIMEOUT_MS);
  signal?.addEventListener("abort", child.stop);
  try {
    const [stdout, stderr, code] = await Promise.all([
      gather(child.stdout, maxBytes, child.stop),
      gather(child.stderr, 64 * 1024),
      child.code,
    ]);
    if (code === 127) throw new CallError("failed", "git is not installed", "not_started");
    const cut = stdout.length > maxBytes;
    return {
      code: cut ? 0 : code,
      stdout: stdout.subarray(0, maxBytes),
      stderr: stderr.toString().replace(/\/\/[^/@\s]+@/g, "//").trim(),
      cut,
    };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", child.stop);
  }
}

interface Child {
  readonly stdout: AsyncIterable<Uint8Array>;
  readonly stderr: AsyncIterable<Uint8Array>;
  readonly code: Promise<number>;
  stop(): void;
}

function keptChild(
  args: readonly string[],
  cwd: string,
  env: Record<string, string>,
  input?: Uint8Array,
): Child {
  const { stdin, stdout, stderr, ended, stop } = startGroup(["git", ...args], { cwd, env });
  stdin.end(input);
  return { stdout, stderr, stop, code: ended.then(({ code }) => code) };
}

function plainChild(args: readonly string[], cwd: string, env: Record<string, string>): Child {
  try {
    const child = new Deno.Command("git", {
      args: [...args],
      cwd,
      env,
      clearEnv: true,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const stop = (): void => void Promise.try(() => child.kill()).catch(() => {});
    return {
      stdout: child.stdout,
      stderr: child.stderr,
      stop,
      code: child.status.then(({ code }) => code),
    };
  } catch (error) {
    throw new CallError(
      "failed",
      error instanceof Deno.errors.NotFound
        ? "git is not installed"
        : `git cannot start: ${(error as Error).message}`,
      "not_started",
    );
  }
}

async function gather(
  stream: AsyncIterable<Uint8Array>,
  maxBytes: number,
  onFull?: () => void,
): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    for await (const chunk of stream) {
      if (bytes > maxBytes) continue;
      chunks.push(chunk);
      if ((bytes += chunk.length) > maxBytes) onFull?.();
    }
  } catch {
    // A helper that Git left behind held the pipe, and the keeper has closed it.
  }
  return Buffer.concat(chunks);
}
