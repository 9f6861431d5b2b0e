/** Starting runs, looking at them, answering them, and taking their changes back. */
import type { CommandSpec } from "./spec.ts";

const changes = () => import("../commands/changes.ts");
const control = () => import("../commands/control.ts");
const inspect = () => import("../commands/inspect.ts");
const run = () => import("../commands/run.ts");

const ALWAYS = { "--always": "for the rest of that run" };
const EVENTS = { "--events": "print each event as a line of JSON, and last the summary" };
const LAST_TURN = { "--last-turn": "only the latest turn that changed anything" };

/** What `libos` with no command is, on a terminal. */
export const CONVERSATION: CommandSpec = {
  usage: "",
  about: "a conversation here",
  runFlags: true,
  fence: "flags",
  load: async () => (await run()).converse,
};

export const RUN_COMMANDS: readonly CommandSpec[] = [
  {
    usage: "run [goal]",
    about: "start a run; - reads the goal from stdin, and none holds a conversation",
    runFlags: true,
    fence: "flags",
    flags: EVENTS,
    load: async () => (await run()).run,
  },
  {
    usage: "resume <run> [message]",
    about: "go on after a crash, a pause or an answer; on a terminal, in a conversation",
    runFlags: true,
    fence: "store",
    flags: EVENTS,
    load: async () => (await run()).resume,
  },
  {
    usage: "call <tool> [json]",
    about: "one Tool, no model, through the same admission",
    runFlags: true,
    fence: "flags",
    load: async () => (await run()).call,
  },
  {
    usage: "wrap -- <program> [args...]",
    about: "run another agent in the sandbox, without your key, and admit its changes",
    runFlags: true,
    fence: "flags",
    load: async () => (await import("../commands/wrap.ts")).wrap,
  },
  {
    usage: "runs",
    about: "list runs, newest first",
    flags: {
      "--limit <n>": "at most this many (default: 50 on screen, all as JSON)",
      "--status <status>": "only those with this status",
    },
    load: async () => (await inspect()).runs,
  },
  {
    usage: "show <run>",
    about: "a run's state, and what it waits for",
    flags: {
      "--transcript": "its conversation, with calls and results",
      "--process <id>": "whose conversation (default: p1)",
    },
    load: async () => (await inspect()).show,
  },
  {
    usage: "explain <id>",
    about: "the causal tree of a run or an operation",
    load: async () => (await inspect()).explain,
  },
  {
    usage: "approvals",
    about: "list what waits for a person",
    load: async () => (await inspect()).approvals,
  },
  {
    usage: "approve <id>",
    about: "approve a request",
    flags: {
      ...ALWAYS,
      "--remember": "for later runs in that workspace too, unless they have a policy",
      "--offer <n>": "grant this one of the offered rules",
    },
    load: async () => (await control()).approve,
  },
  {
    usage: "deny <id> [reason]",
    about: "deny a request; the model reads the reason",
    flags: ALWAYS,
    load: async () => (await control()).deny,
  },
  {
    usage: "answer <id> <text>",
    about: "answer a question",
    load: async () => (await control()).answer,
  },
  {
    usage: "pause <run>",
    about: "stop a run so that it can be resumed",
    load: async () => (await control()).pause,
  },
  {
    usage: "cancel <run>",
    about: "end a run",
    load: async () => (await control()).cancel,
  },
  {
    usage: "settle <operation>",
    about: "say what became of an unknown effect",
    flags: { "--as <outcome>": "committed or failed" },
    load: async () => (await control()).settle,
  },
  {
    usage: "diff <run>",
    about: "all that a run changed, as a patch that git apply takes",
    flags: LAST_TURN,
    load: async () => (await changes()).diff,
  },
  {
    usage: "undo <run>",
    about: "put back the files that a run changed",
    flags: { "--force": "even those that have changed since", ...LAST_TURN },
    load: async () => (await changes()).undo,
  },
];
