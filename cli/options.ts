/** From what was typed to the Host and the options of a run. */
import { parseDuration, patternProblem } from "../runtime/authority/policy.ts";
import { joinWords, type RuleKind } from "../runtime/authority/resource.ts";
import { HostError, messageOf } from "../runtime/errors.ts";
import { findRun } from "../runtime/ledger/lookup.ts";
import type { Run } from "../runtime/run/run.ts";
import type { RunRow } from "../runtime/store/port.ts";
import { readHostFile } from "../syscalls/kit/documents.ts";
import { Host, type InnerHostOptions } from "../host/host.ts";
import { workspaceOf } from "../syscalls/kit/places.ts";
import { type RunOptions, startRun } from "../host/start.ts";
import { HUMAN } from "../runtime/flow/sink.ts";
import { EFFECTS, type Invocation, rulesOf } from "./flags.ts";
import { printNote, safe } from "./terminal/print.ts";

type Flags = Invocation["flags"];

export function openHost(
  { state, config }: Flags,
  more: InnerHostOptions = {},
): Promise<Host> {
  return Host.open({ state, config, ...more });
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
  if (flags.timeout !== undefined && parseDuration(flags.timeout) === undefined) {
    throw new HostError(
      "usage",
      `--timeout takes a time such as 30s, 10m or 2h, not "${flags.timeout}".`,
    );
  }
  const { workspace, model, stream, image, allTools, sandbox, prompt, policy, skills } = flags;
  return {
    ...{ workspace, model, stream, image, allTools, sandbox, prompt, policy, skills, rules },
    system: flags.system === undefined ? undefined : readHostFile(flags.system, "system prompt"),
    mcpConfigs: flags.mcpConfig,
    plugins: flags.plugin,
  };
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
  return findRun(host.store, name, name === "last" ? workspaceOf(flags.workspace) : "");
}

/** A run as these flags would start it, to look at. It is never stored. */
export function scratchRun(host: Host, flags: Flags): Promise<Run> {
  return startRun(host, { title: "", viewer: HUMAN }, runOptionsOf(flags));
}
