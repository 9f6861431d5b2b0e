/** The flags of `run`, and what they mean. The launcher reads this too, so it imports nothing heavy. */
import type { Policy } from "../runtime/authority/policy.ts";
import { RULE_KINDS } from "../runtime/authority/resource.ts";
import { HostError } from "../runtime/errors.ts";

export interface Flags {
  readonly json?: boolean;
  readonly events?: boolean;
  readonly state?: string;
  readonly workspace?: string;
  readonly model?: string;
  readonly stream?: boolean;
  readonly system?: string;
  readonly image?: string;
  readonly secret?: string[];
  readonly policy?: string;
  readonly config?: string;
  readonly mcpConfig?: string[];
  readonly skills?: string[];
  readonly plugin?: string[];
  readonly allTools?: boolean;
  readonly maxSteps?: string;
  readonly maxTokens?: string;
  readonly maxCost?: string;
  readonly timeout?: string;
  readonly prompt?: boolean;
  readonly sandbox?: boolean;
}

export interface Invocation {
  readonly args: readonly (string | undefined)[];
  /** Only what was typed. A command's own flags are text, or true. */
  readonly flags: Flags & Readonly<Record<string, unknown>>;
}

export const EFFECTS = ["allow", "ask", "deny"] as const;

/** What each flag means, by its spelling. One that ends in `...` may be repeated. */
export type FlagTable = Readonly<Record<string, string>>;

export const COMMON_FLAGS: FlagTable = {
  "--json": "print the result as JSON",
  "--state <where>": "the store: a folder or postgres://… (LIBOS_STATE)",
  "-C, --workspace <dir>": "default: the current folder",
};

export const RUN_FLAGS: FlagTable = {
  "--model <name>":
    "anthropic:NAME, openai:NAME, gemini:NAME, openrouter:NAME, ollama:NAME, a profile of the config, or a model id at OPENAI_BASE_URL (LIBOS_MODEL)",
  "--no-stream": "ask for whole replies",
  "--system <file>": "more system prompt",
  "--image <name>": "the image to boot",
  "--secret <path>...": "label a path secret",
  "--policy <file>": "a policy; what it does not allow is denied",
  "--config <file>": "the Host's config (default: $XDG_CONFIG_HOME/libos/config.yaml)",
  "--mcp-config <file>...": "the MCP servers of another tool's file",
  "--skills <dir>...": "more Skills, trusted by being named",
  "--plugin <file>...": "an Extism plug-in; each export is a Tool",
  "--all-tools": "show the model every Tool at once",
  "--max-steps <n>": "model calls (default: 500)",
  "--max-tokens <n>": "tokens",
  "--max-cost <dollars>": "money, in US dollars",
  "--timeout <time>": "time, such as 10m",
  "--no-prompt": "deny what would ask",
  "--no-sandbox": "accept that commands run with your own rights",
};

/** The help leaves these out, and gives {@link RULES_HELP} for them all. */
export const RULE_FLAGS: FlagTable = Object.fromEntries(
  EFFECTS.flatMap((effect) => RULE_KINDS.map((kind) => [`--${effect}-${kind} <x>...`, ""])),
);

export const RULES_HELP =
  `Rules: --allow-KIND X, --ask-KIND X, --deny-KIND X. Repeat them. Deny beats ask, and ask beats allow.
  read, write, delete  a path or glob; a folder covers all under it
  run                  a command; a last * admits more arguments: "git log *"
  net                  a host, with a port or not; *.example.com
  git                  read, history, write, destroy, fetch:REMOTE, push:REMOTE, pr
  mcp, rpc             SERVER, SERVER/NAME, SERVER/get_*
  memory               a shared namespace
  evolve               tools, skills, processes, checkpoints, images
  model, skill         a model profile or a Skill; open to all while no rule allows any
  tool                 a syscall that a module or your program adds; ask and deny take any Tool`;

/** The rules, labels and budgets that were typed, as a policy has them. Not yet checked. */
export function rulesOf(
  flags: Invocation["flags"],
): Pick<Policy, "allow" | "ask" | "deny" | "labels" | "budget"> {
  const lists = EFFECTS.map((effect) => [
    effect,
    Object.fromEntries(RULE_KINDS.flatMap((kind) => {
      const values = flags[effect + kind[0].toUpperCase() + kind.slice(1)];
      return values ? [[kind, values]] : [];
    })),
  ]);
  const budget = {
    llmCalls: countOf(flags.maxSteps, "--max-steps"),
    tokens: countOf(flags.maxTokens, "--max-tokens"),
    cost: dollarsOf(flags.maxCost),
    time: flags.timeout,
  };
  return {
    ...Object.fromEntries(lists),
    labels: flags.secret?.map((path) => ({ path, sensitivity: "secret" })),
    budget: Object.fromEntries(Object.entries(budget).filter(([, value]) => value !== undefined)),
  };
}

export function countOf(
  text: unknown,
  flag: string,
  least = 0,
  most: number = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (text === undefined) return undefined;
  const count = /^-?\d+$/.test(String(text)) ? Number(text) : NaN;
  if (count >= least && count <= most) return count;
  const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
  throw new HostError("usage", `${flag} takes a whole number, ${range}, not "${text}".`);
}

function dollarsOf(text?: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\$?(\d+\.?\d*|\.\d+)$/.test(text)) return Number(text.replace("$", ""));
  throw new HostError("usage", `--max-cost takes US dollars, such as 2.50, not "${text}".`);
}

export function oneOf<T extends string>(text: unknown, choices: readonly T[], what: string): T {
  const found = choices.find((choice) => choice === text);
  if (found) return found;
  throw new HostError("usage", `${what} must be one of: ${choices.join(", ")}.`);
}
