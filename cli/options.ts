/** From what was typed to the Host and the options of a run. */
import { Host, type InnerHostOptions } from "../host/host.ts";
import * as runs from "../host/runs.ts";
import { readSystemPrompt, type RunOptions } from "../host/start.ts";
import {
  HostError,
  joinWords,
  messageOf,
  parseDuration,
  patternProblem,
  type RuleKind,
  type RunRow,
} from "../runtime/mod.ts";
import { EFFECTS, type Invocation, rulesOf } from "./flags.ts";
import { oneLine, printNote, safe } from "./terminal/print.ts";

type Flags = Invocation["flags"];

export function openHost(
  { state, config }: Flags,
  more: InnerHostOptions = {},
): Promise<Host> {
  const onWarning = (message: string): void => printNote(`warning: ${oneLine(message, 1000)}`);
  return Host.open({ state, config, onWarning, ...more });
}

/** For a command that looks at runs or tells them something, and drives none. */
export function openIdle(flags: Flags): Promise<Host> {
  return openHost(flags, { idle: true });
}

export function runOptionsOf(flags: Flags): RunOptions {
  const rules = rulesOf(flags);
  for (const effect of EFFECTS) {
    for (const [kind, values] of Object.entries(rules[effect]!)) {
      for (const value of values as string[]) {
        checkRule(`--${effect}-${kind}`, kind as RuleKind, value);
      }
    }
  }
  for (const path of flags.secret ?? []) checkRule("--secret", "read", path);
  if (flags.timeout !== undefined) durationOf(flags.timeout, "--timeout");
  return {
    workspace: flags.workspace,
    model: flags.model,
    stream: flags.stream,
    system: flags.system === undefined ? undefined : readSystemPrompt(flags.system),
    image: flags.image,
    allTools: flags.allTools,
    sandbox: flags.sandbox,
    prompt: flags.prompt,
    policy: flags.policy,
    rules,
    skills: flags.skills,
    mcpConfigs: flags.mcpConfig,
    plugins: flags.plugin,
  };
}

/** In milliseconds. */
export function durationOf(text: string, flag: string): number {
  const duration = parseDuration(text);
  if (duration !== undefined) return duration;
  throw new HostError("usage", `${flag} takes a time such as 30s, 10m, 2h or 30d, not "${text}".`);
}

function checkRule(flag: string, kind: RuleKind, value: string): void {
  const parts = value.split(",").map((part) => part.trim());
  const isList = parts.length > 1 && !/\{.*,.*\}|['"(]/.test(value);
  const repeat = isList
    ? ` It is one rule; for several, write: ${
      parts.map((part) => joinWords([flag, part])).join(" ")
    }`
    : "";
  const problem = patternProblem(kind, value);
  if (problem) {
    throw new HostError("usage", `${flag} "${value.slice(0, 200)}": ${problem}.${repeat}`);
  }
  if (isList) printNote(safe(`warning: ${flag} "${value}" looks like a comma list.${repeat}`));
}

export function parseArguments(json = "{}"): unknown {
  try {
    return JSON.parse(json.replace(/^\ufeff/, "").trim() || "{}");
  } catch (error) {
    throw new HostError(
      "usage",
      `The arguments are not valid JSON (${
        messageOf(error)
      }). Write them like '{"path": "a.txt"}'.`,
    );
  }
}

/** The run that a prefix, or `last`, names. */
export function runNamed(host: Host, flags: Flags, name = "last"): Promise<RunRow> {
  return runs.runNamed(host, name, flags.workspace);
}
