/** What the launcher can know of a run before it starts. It loads a parser only if there is a file. */
import { resolve } from "node:path";
import { rememberedRules } from "../../host/remembered.ts";
import type { Rule } from "../../runtime/authority/capability.ts";
import type { Manifest } from "../../runtime/authority/manifest.ts";
import type { Policy } from "../../runtime/authority/policy.ts";
import type { RuleKind } from "../../runtime/authority/resource.ts";
import type { Config } from "../../syscalls/kit/config.ts";
import type { McpServerConfig } from "../../syscalls/mcp/config.ts";
import {
  defaultConfigFile,
  exists,
  processEnv as env,
  stateFolderOf,
  stateOf,
  withFiles,
  workspaceOf,
} from "../../syscalls/kit/places.ts";
import type { RunSettings } from "../../syscalls/kit/context.ts";
import { type ModelAccess, modelAccess } from "../../syscalls/model/address.ts";
import { EFFECTS, type Invocation, rulesOf } from "../flags.ts";

/**
 * Where a command's scope comes from: its flags, a stored run, a folder of workspaces, or an editor
 * that names workspaces and servers later.
 */
export type Basis = "flags" | "store" | "root" | "editor";

const ANY_MODEL = ["anthropic", "openai", "gemini", "openrouter", "ollama"]
  .map((preset) => `${preset}:any`);

export interface FencePlan {
  readonly basis: Basis;
  /** Whether a person or a client can choose another model, or undo, while it runs. */
  readonly steered: boolean;
  /** The workspace, or the folder that holds all that may be hosted. */
  readonly root: string;
  /** That, as the flags spell it, which may be through a link. */
  readonly typedRoots: readonly string[];
  readonly state: string;
  readonly settings: RunSettings;
  readonly config: Config;
  readonly models: ModelAccess;
  readonly servers: readonly McpServerConfig[];
  /** The Host's files that the runtime will read. */
  readonly files: readonly string[];
  /** Whether a person, or a run that is not known yet, could grant what no rule names. */
  readonly asks: boolean;
  readonly rules: readonly Pick<Rule, "effect" | "kind" | "pattern" | "sandbox">[];
  /** Whether a call of this kind could be admitted: by a rule, by default, or by asking. */
  may(kind: RuleKind): boolean;
}

/** `words` name the command, and are empty for a conversation. */
export async function planFence(
  basis: Basis,
  words: string,
  { args, flags }: Invocation,
): Promise<FencePlan> {
  const state = stateOf(flags.state, env);
  const fallback = basis === "editor" ? "/" : undefined;
  const typed = flags.root as string | undefined ?? flags.workspace;
  const here = workspaceOf(typed ?? fallback);
  const stored = basis === "store"
    ? await (await import("./stored.ts")).storedRun(state, args[0]!, here)
    : undefined;
  const root = stored?.workspace ?? here;
  const old = stored?.settings ?? {};
  const settings: RunSettings = {
    ...old,
    model: flags.model ?? old.model ?? env("LIBOS_MODEL"),
    config: flags.config ?? old.config,
    image: old.image ?? flags.image,
    mcpConfigs: withFiles(old.mcpConfigs, flags.mcpConfig),
    skills: withFiles(old.skills, flags.skills),
    plugins: withFiles(old.plugins, flags.plugin),
  };
  const configFile = resolve(settings.config ?? defaultConfigFile(env));
  const needsReading = settings.config !== undefined || flags.policy !== undefined ||
    settings.mcpConfigs!.length > 0 || exists(configFile);
  const { config = {}, servers = [], reads = [], policy = undefined } = needsReading
    ? await (await import("./documents.ts")).readHostFiles(settings, flags.policy, configFile, root)
    : {};
  const otherwise: Manifest["otherwise"] = policy
    ? policy.otherwise ?? "deny"
    : stored?.otherwise ?? "default";
  const hostsMany = basis === "root" || basis === "editor";
  const remembered = otherwise === "default"
    ? rememberedRules(stateFolderOf(state, env), hostsMany ? undefined : root)
    : [];
  const rules = [stored?.rules ?? [], remembered, listRules(policy), listRules(rulesOf(flags))]
    .flat();
  const asks = otherwise !== "deny" && (flags.prompt ?? stored?.prompt ?? true);
  const files = [
    configFile,
    flags.policy,
    flags.system,
    settings.image?.includes("/") ? settings.image : undefined,
    settings.mcpConfigs,
    settings.skills,
    settings.plugins,
    old.policyFiles,
    reads,
  ];
  const impliesCommands = words === "wrap" || (words === "" && !policy);
  const steered = hostsMany || (words !== "call" && Deno.stdin.isTerminal());
  const models = [settings.model, ...steered ? ANY_MODEL : []].map((model) =>
    modelAccess({ config, settings: { ...settings, model }, env }, { wrapped: words === "wrap" })
  );
  return {
    basis,
    steered,
    models: {
      addresses: models.flatMap(({ addresses }) => addresses),
      variables: models.flatMap(({ variables }) => variables),
    },
    root,
    typedRoots: [flags.root as string | undefined, flags.workspace].flatMap((path) =>
      path ? resolve(path) : []
    ),
    state,
    settings,
    config,
    servers,
    rules,
    asks: asks || (basis === "root" && !policy),
    files: files.flat().flatMap((path) => path === undefined ? [] : resolve(path)),
    // A host of many runs cannot know what the next one will be given.
    may: (kind) =>
      (basis === "root" && !policy) || asks || (kind === "run" && impliesCommands) ||
      (otherwise === "default" && (kind === "evolve" || kind === "git")) ||
      rules.some((rule) => rule.kind === kind && rule.effect !== "deny"),
  };
}

function listRules(policy?: Policy): FencePlan["rules"] {
  return EFFECTS.flatMap((effect) =>
    Object.entries(policy?.[effect] ?? {}).flatMap(([kind, written]) =>
      written.map((rule) => ({
        effect,
        kind: kind as RuleKind,
        ...typeof rule === "string" ? { pattern: rule } : { pattern: rule.match, sandbox: rule },
      }))
    )
  );
}
