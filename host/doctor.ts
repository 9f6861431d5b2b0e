/** What works on this machine, and how to mend the rest. */
import { messageOf } from "../runtime/errors.ts";
import type { Config } from "../syscalls/kit/config.ts";
import {
  defaultConfigFile,
  processEnv as env,
  stateFolderOf,
  stateOf,
  workspaceOf,
} from "../syscalls/kit/places.ts";
import { readServers } from "../syscalls/mcp/servers.ts";
import { describeModel } from "../syscalls/model/profiles.ts";
import { findProgram } from "../syscalls/shell/programs.ts";
import { sandboxState } from "../syscalls/shell/sandbox/support.ts";
import { Pool } from "../wasm-tools/sandbox.ts";
import { readConfigFile } from "./config.ts";
import { Host } from "./host.ts";

export interface Setup {
  readonly state?: string;
  readonly config?: string;
  readonly workspace?: string;
  readonly model?: string;
  readonly mcpConfig?: readonly string[];
}

export interface Finding {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
}

/** Each says what it found, or throws what is wrong and how to mend it. */
const CHECKS: Record<string, (setup: Setup) => string | Promise<string>> = {
  store,
  config,
  model,
  sandbox,
  network,
  git,
  fence,
  wasm,
};

/** It contacts nothing but the store. */
export function examine(setup: Setup): Promise<Finding[]> {
  return Promise.all(
    Object.entries(CHECKS).map(async ([name, check]) => {
      try {
        return { name, ok: true, detail: await check(setup) };
      } catch (error) {
        return { name, ok: false, detail: messageOf(error) };
      }
    }),
  );
}

function readConfig(setup: Setup): Promise<Config> {
  return readConfigFile(setup.config ?? defaultConfigFile(env), setup.config !== undefined);
}

async function store(setup: Setup): Promise<string> {
  await using host = await Host.open({ state: setup.state, config: setup.config });
  await host.store.listRuns({ limit: 1 });
  return `opens; its folder is ${host.stateFolder}`;
}

async function config(setup: Setup): Promise<string> {
  const read = await readConfig(setup);
  const models = Object.keys(read.models ?? {}).length;
  const servers = await readServers(read, setup.mcpConfig, workspaceOf(setup.workspace));
  return `${setup.config ?? defaultConfigFile(env)}: ${models} models, ${servers.size} MCP servers`;
}

async function model(setup: Setup): Promise<string> {
  return describeModel({ config: await readConfig(setup), settings: { model: setup.model }, env });
}

async function sandbox(setup: Setup): Promise<string> {
  const { kind, reason } = await sandboxState({
    env,
    stateFolder: stateFolderOf(stateOf(setup.state, env), env),
    config: await readConfig(setup).catch(() => undefined),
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
