/** The commands that are handled here, and never reach the model. */
import { patch, undo } from "../../host/changes.ts";
import type { SkillCommand } from "../../host/conversation.ts";
import type { Host } from "../../host/host.ts";
import { capabilitiesOf, describeRule, HostError, type Run } from "../../runtime/mod.ts";
import { callTitle, dollars, plural, usageLine } from "../terminal/describe.ts";
import { diffRows, parseDiff } from "../terminal/diff.ts";
import { few, undoneRemark } from "../terminal/ending.ts";
import { effectOfForce, rebuiltLines } from "../terminal/undone.ts";
import { oneLine } from "../terminal/print.ts";
import { BLANK, indented, type Row } from "../terminal/rows.ts";
import { keepTemporary } from "./closing.ts";
import { modelName } from "./status.ts";
import { style } from "./theme.ts";
import type { View } from "./view.ts";

/** What a command may do with the conversation. */
export interface Talk {
  readonly host: Host;
  readonly view: View;
  readonly run: Run;
  /** False until the first message, while `run` is only a model of the run to come. */
  readonly hasBegun: boolean;
  readonly skills: readonly SkillCommand[];
  /** Goes to the model with the next message. */
  remark(text: string): void;
  useModel(name: string): Promise<void>;
  compact(): Promise<string>;
  startOver(): Promise<void>;
  leave(): void;
}

interface Slash {
  readonly name: string;
  readonly argumentHint?: string;
  readonly description: string;
  /** Whether it has to wait for the turn to end. */
  readonly idle?: boolean;
  perform(talk: Talk, argument: string): Promise<void> | void;
}

const DIFF_LINES = 5000;
const RULES_SHOWN = 200;

export const SLASH: readonly Slash[] = [
  { name: "help", description: "these commands, and the keys", perform: help },
  { name: "diff", description: "all that this run has changed", perform: diff },
  {
    name: "undo",
    argumentHint: "[force]",
    description: "take back the changes of the last turn",
    idle: true,
    perform: undoTurn,
  },
  {
    name: "keep",
    description: "put commands' ignored output, such as a build, in the workspace",
    idle: true,
    perform: ({ view, run }) => keepTemporary(view, run),
  },
  {
    name: "model",
    argumentHint: "[NAME]",
    description: "show the model, or go on with another",
    perform: model,
  },
  { name: "rights", description: "what the agent may do", perform: rights },
  { name: "compact", description: "summarise the conversation to free context", perform: compact },
  { name: "cost", description: "tokens and money so far", perform: cost },
  {
    name: "new",
    description: "end this run, and begin another",
    idle: true,
    perform: (talk) => talk.startOver(),
  },
  { name: "exit", description: "leave", perform: (talk) => talk.leave() },
];

export const ALIASES: ReadonlyMap<string, string> = new Map([["quit", "exit"], ["clear", "new"]]);

const KEYS = [
  ["Enter", "send; during a turn, for the model's next step"],
  ["Ctrl-J", "a new line; so do Shift-Enter, and \\ before Enter"],
  ["↑ ↓, Ctrl-R", "earlier messages, and a search of them"],
  ["!COMMAND", "run it yourself, under the same rules; !! does not tell the model"],
  ["@", "name a file"],
  ["Esc, Ctrl-C", "stop the turn"],
  ["Ctrl-O", "the whole of the last command, output, diff or reasoning"],
  ["Ctrl-D", "leave; so does Ctrl-C twice"],
];

function columns(pairs: readonly (readonly string[])[]): Row[] {
  const width = pairs.reduce((widest, [name]) => Math.max(widest, name.length), 0);
  return pairs.map(([name, text]) => ({ gutter: `  ${style.cyan(name.padEnd(width))}  `, text }));
}

function help({ view, skills }: Talk): void {
  const commands = SLASH.map((
    { name, argumentHint = "", description },
  ) => [`/${name} ${argumentHint}`, description]);
  const names = skills.map(({ name }) => `/${oneLine(name)}`).join(" ");
  view.screen.print(columns([...commands, ...KEYS, ...names ? [["Skills", names]] : []]));
}

async function diff({ host, run, view, hasBegun }: Talk): Promise<void> {
  const files = hasBegun ? parseDiff(new TextDecoder().decode(await patch(host, run.id))) : [];
  if (files.length === 0) return view.feed.note("Nothing has changed.");
  const isLong = files.reduce((sum, { lines }) => sum + lines.length, 0) > DIFF_LINES;
  view.screen.print(diffRows(files, style, { limit: isLong ? DIFF_LINES : Infinity }));
  if (isLong) view.feed.note(`For all of it: libos diff ${run.id}`);
}

async function undoTurn(talk: Talk, argument: string): Promise<void> {
  const { feed } = talk.view;
  const force = argument.replace(/^--/, "") === "force";
  if (argument && !force) throw new HostError("usage", 'After /undo, only "force" can follow.');
  if (!talk.hasBegun) return feed.note("There is nothing to undo.");
  const { ok, restored, removed, conflicts, notUndone, notKept, rebuilt } = await undo(
    talk.host,
    talk.run.id,
    {
      lastTurn: true,
      force,
    },
  );
  const undone = [...restored, ...removed];
  if (restored.length > 0) feed.note(`Restored ${few(restored)}`);
  if (removed.length > 0) feed.note(`Removed ${few(removed)}`);
  if (undone.length > 0) talk.remark(undoneRemark(undone));
  for (const { path, reason } of conflicts) {
    feed.problem(oneLine(`Cannot undo ${path}: ${reason}.`));
  }
  if (ok && undone.length === 0) feed.note("There is nothing to undo.");
  const effect = effectOfForce({ conflicts });
  if (effect) feed.note(`Nothing was changed. /undo force ${effect}.`);
  for (const line of rebuiltLines({ rebuilt })) feed.note(oneLine(line));
  if (notKept.length > 0) feed.note(`Too large to have been kept: ${few(notKept)}`);
  if (notUndone.length === 0) return;
  const titles = notUndone.map(({ tool, resource }) => callTitle(tool, resource));
  feed.note(`Cannot be undone: ${few([...new Set(titles)])}`);
}

async function model(talk: Talk, name: string): Promise<void> {
  if (name) await talk.useModel(name);
  const profiles = Object.keys(talk.host.contextOf(talk.run).config.models ?? {});
  talk.view.feed.note(`The model is ${name ? "now " : ""}${modelName(talk.run)}.`);
  if (name) return;
  const ways = profiles.length > 0 ? `PROVIDER:NAME, or one of ${few(profiles)}` : "PROVIDER:NAME";
  talk.view.feed.note(`To change it: /model ${ways}`);
}

const OTHERWISE = {
  default:
    "Where no rule matches, reading the workspace is allowed, and what reaches further asks.",
  ask: "What no rule matches asks.",
  deny: "What no rule matches is denied.",
  inherit: "What no rule matches is left to the ceiling.",
};

function rights({ run, view }: Talk): void {
  const paint = { allow: style.green, ask: style.yellow, deny: style.red };
  const rules = capabilitiesOf(run, run.root).filter(({ id }) => !run.revoked.has(id));
  view.screen.print(
    rules.slice(0, RULES_SHOWN).map((rule) => {
      const terms = [
        `from ${rule.issuer}`,
        rule.uses !== undefined && plural(rule.uses, "use"),
        rule.expires !== undefined && `until ${new Date(rule.expires).toISOString()}`,
      ].filter(Boolean).join(", ");
      return indented(`${paint[rule.effect](oneLine(describeRule(rule)))}  ${style.dim(terms)}`);
    }),
  );
  if (rules.length > RULES_SHOWN) view.feed.note(`For all of them: libos grants ${run.id}`);
  view.feed.note(OTHERWISE[run.manifest.otherwise]);
  if (!run.info.prompt) view.feed.note("Under --no-prompt, what would ask is denied.");
}

async function compact(talk: Talk): Promise<void> {
  talk.view.feed.note(talk.hasBegun ? await talk.compact() : "There is no conversation yet.");
}

function cost({ run, view }: Talk): void {
  const summary = run.summarize();
  const { cost, cachedTokens, llmCalls } = summary.usage;
  const { context } = view.feed;
  const budget = run.manifest.budget.cost;
  const unknown = llmCalls > 0 ? "not known: give the model's profile a price" : "nothing yet";
  const spent = cost === null ? unknown : dollars(cost);
  const filled = context &&
    `${context.tokens.toLocaleString("en")} of ${plural(context.limit, "token")}`;
  view.screen.print([
    ...columns([
      ["Cost", budget === undefined ? spent : `${spent}, of ${dollars(budget)}`],
      ["Used", usageLine({ ...summary, usage: { ...summary.usage, cost: null } })],
      ["Cached", plural(cachedTokens, "token")],
      ...filled ? [["Context", filled]] : [],
    ]),
    BLANK,
  ]);
}
