import { readConfigFile } from "../../host/config.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Config } from "../../syscalls/kit/config.ts";
import { defaultConfigFile, processEnv as env } from "../../syscalls/kit/places.ts";
import { stateFolderOf, stateOf, workspaceOf } from "../../syscalls/kit/places.ts";
import { readServers } from "../../syscalls/mcp/servers.ts";
import { describeModel } from "../../syscalls/model/profiles.ts";
import { findProgram } from "../../syscalls/shell/programs.ts";
import { sandboxState } from "../../syscalls/shell/sandbox/support.ts";
import { Pool } from "../../wasm-tools/sandbox.ts";
import type { Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { oneLine, print, show, styleOf } from "../terminal/print.ts";

type Flags = Invocation["flags"];

/** Each says what it found, or throws what is wrong and how to mend it. */
const CHECKS: Record<string, (flags: Flags) => string | Promise<string>> = {
  store,
  config,
  model,
  sandbox,
  network,
  git,
  fence,
  wasm,
};

/** Says what works. It contacts nothing but the store, and exits 0 whatever it finds. */
export async function doctor({ flags }: Invocation): Promise<void> {
  const checks = await Promise.all(
    Object.entries(CHECKS).map(async ([name, check]) => {
      try {
        return { name, ok: true, detail: await check(flags) };
      } catch (error) {
        return { name, ok: false, detail: messageOf(error) };
      }
    }),
  );
  const { green, red } = styleOf("stdout");
  const lines = checks.map(({ name, ok, detail }) =>
    `${ok ? green("✓") : red("✗")} ${name.padEnd(8)} ${oneLine(detail, 600)}`
  );
  show(flags, checks, () => print(lines.join("\n")));
}

function readConfig(flags: Flags): Promise<Config> {
  return readConfigFile(flags.config ?? defaultConfigFile(env), flags.config !== undefined);
}

async function store(flags: Flags): Promise<string> {
  await using host = await openHost(flags);
  await host.store.listRuns({ limit: 1 });
  return `opens; its folder is ${host.stateFolder}`;
}

async function config(flags: Flags): Promise<string> {
  const read = await readConfig(flags);
  const models = Object.keys(read.models ?? {}).length;
  const servers = await readServers(read, flags.mcpConfig, workspaceOf(flags.workspace));
  return `${flags.config ?? defaultConfigFile(env)}: ${models} models, ${servers.size} MCP servers`;
}

async function model(flags: Flags): Promise<string> {
  return describeModel({ config: await readConfig(flags), settings: { model: flags.model }, env });
}

async function sandbox(flags: Flags): Promise<string> {
  const { kind, reason } = await sandboxState({
    env,
    stateFolder: stateFolderOf(stateOf(flags.state, env), env),
    config: await readConfig(flags).catch(() => undefined),
  });
  switch (kind) {
    case "overlay":
      return "bubblewrap starts, and commands run over an overlay";
    case "copy":
      return `bubblewrap starts, and commands run over a copy, which is slower: ${reason}`;
    case "seatbelt":
      return "sandbox-runtime, which is untested";
    case "none":
      throw new Error(`Commands cannot be confined: ${reason}. Or accept that with --no-sandbox.`);
  }
}

async function network(): Promise<string> {
  const version = await versionOf("socat", "-V", /socat version \S+/);
  if (version) return version;
  throw new Error('Sandboxed commands have no network without socat. Run "apt-get install socat".');
}

async function git(): Promise<string> {
  const version = await versionOf("git", "--version", /git version (2\.(3[89]|[4-9]\d)|[3-9])\S*/);
  if (version) return version;
  throw new Error("The Git Tools need git 2.38 or later. Install it.");
}

function fence(): string {
  if (!Deno.build.standalone) return "a run gets only the Deno permissions that it needs";
  throw new Error("A compiled libos cannot narrow its Deno permissions. An npm install can.");
}

async function wasm(): Promise<string> {
  const pool = new Pool(env);
  const world = {
    signal: AbortSignal.timeout(60_000),
    nested: false,
    syscall: () => Promise.reject(),
    clock: Date.now,
    seed: () => [],
    wait: () => Promise.reject(),
    took: () => 0,
  };
  const job = { script: "return () => 6 * 7", args: {} };
  const ending = await pool.run(job, world).finally(() => pool.close());
  if ("result" in ending && ending.result === 42) return "a Tool runs in its sandbox";
  throw new Error(`A Tool does not run: ${JSON.stringify(ending)}`);
}

async function versionOf(name: string, flag: string, wanted: RegExp): Promise<string | undefined> {
  const program = findProgram({ env }, name);
  if (!program) return undefined;
  const { stdout } = await new Deno.Command(program, { args: [flag] }).output();
  return wanted.exec(new TextDecoder().decode(stdout))?.[0];
}
