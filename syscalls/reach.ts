/** What each provider needs of the Deno fence. The launcher reads these, so they import nothing heavy. */
import type { Rule } from "../runtime/authority/capability.ts";
import type { RuleKind } from "../runtime/authority/resource.ts";
import { skillsReach } from "../skills/reach.ts";
import { wasmReach } from "../wasm-tools/reach.ts";
import type { Config } from "./config.ts";
import { gitReach } from "./git/reach.ts";
import { mcpReach } from "./mcp/reach.ts";
import { modelReach } from "./model/reach.ts";
import type { Env } from "./places.ts";
import { rpcReach } from "./rpc/reach.ts";
import type { Launch } from "./setup.ts";
import { shellReach } from "./shell/reach.ts";

/** Deno permissions, besides the workspace, the store, a temporary folder and what rules name. */
export interface Reach {
  readonly read?: readonly string[];
  readonly write?: readonly string[];
  /** `host:port`, or true for any. */
  readonly net?: readonly string[] | true;
  /** Names, which may end in `*`. */
  readonly env?: readonly string[];
  /** Programs, or true for any. */
  readonly run?: readonly string[] | true;
  readonly sys?: readonly string[];
}

/** What the launcher knows of a run before it starts. */
export interface Prospect {
  readonly workspace: string;
  readonly launch: Launch;
  readonly config: Config;
  readonly env: Env;
  /** The allow and ask rules. */
  readonly rules: readonly Rule[];
  /** Whether a call of this kind could be admitted: by a rule, by default, or by asking. */
  may(kind: RuleKind): boolean;
}

export type ReachOf = (prospect: Prospect) => Reach | Promise<Reach>;

export const STANDARD_REACH: readonly ReachOf[] = [
  modelReach,
  shellReach,
  gitReach,
  mcpReach,
  rpcReach,
  wasmReach,
  skillsReach,
];
