/** Every command. This is all that `--help`, completions and the reference know of them. */
import type { FlagTable, Invocation } from "./flags.ts";

export type Handler = (invocation: Invocation) => Promise<number | void> | void;

export interface CommandSpec {
  /** Its words, then its arguments: `<needed>`, `[optional]`, `[any...]`. */
  readonly usage: string;
  readonly about: string;
  /** Whether the group's name alone means this command. */
  readonly usual?: boolean;
  /** Whether it takes the flags of `run`. */
  readonly runFlags?: boolean;
  readonly flags?: FlagTable;
  /** Where the Deno fence takes its scope from. Commands that run no agent have none. */
  readonly fence?: "flags" | "store" | "root" | "editor";
  /** Its code is loaded only when it is used. */
  load(): Promise<Handler>;
}

const audit = () => import("./commands/audit.ts");
const changes = () => import("./commands/changes.ts");
const checkpoints = () => import("./commands/checkpoints.ts");
const control = () => import("./commands/control.ts");
const fleet = () => import("./commands/fleet.ts");
const grants = () => import("./commands/grants.ts");
const images = () => import("./commands/images.ts");
const inspect = () => import("./commands/inspect.ts");
const labels = () => import("./commands/labels.ts");
const mcp = () => import("./commands/mcp.ts");
const objects = () => import("./commands/objects.ts");
const policy = () => import("./commands/policy.ts");
const run = () => import("./commands/run.ts");
const sinks = () => import("./commands/sinks.ts");
const skills = () => import("./commands/skills.ts");
const store = () => import("./commands/store.ts");

const ALWAYS = { "--always": "for the rest of that run" };
const EVENTS = { "--events": "print each event as a line of JSON, and last the summary" };
const LAST_TURN = { "--last-turn": "only the latest turn that changed anything" };
const ROOT = {
  "--root <dir>": "holds the workspaces that may be hosted (default: the current folder)",
};

export const GROUPS: Readonly<Record<string, string>> = {
  policy: "try a decision, or derive a policy from a run",
  audit: "the ledger: list, verify, export",
  grants: "a run's Capabilities, and the rules remembered for a workspace",
  objects: "Object Memory",
  skills: "the Skill registry",
  checkpoints: "saved states of a run's processes",
  images: "what a run can boot",
  labels: "labels that files have got",
  sinks: "who may receive labelled data",
  mcp: "MCP servers, and libos as one",
  store: "upkeep of the store",
};

/** What `libos` with no command is, on a terminal. */
export const CONVERSATION: CommandSpec = {
  usage: "",
  about: "a conversation here",
  runFlags: true,
  fence: "flags",
  load: async () => (await run()).converse,
};

export const COMMANDS: readonly CommandSpec[] = [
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
    load: async () => (await import("./commands/wrap.ts")).wrap,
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
  {
    usage: "policy check [tool] [json]",
    about: "a dry run of a decision; warns of rules that can never match",
    runFlags: true,
    load: async () => (await policy()).check,
  },
  {
    usage: "policy suggest <run>",
    about: "the least policy under which a run would have worked",
    load: async () => (await policy()).suggest,
  },
  {
    usage: "audit list [run]",
    about: "the records of a run, or of all",
    usual: true,
    load: async () => (await audit()).list,
  },
  {
    usage: "audit verify [run]",
    about: "check the chain of a run, of all, or of an exported file",
    flags: {
      "--file <file>": "an export, which needs no store",
      "--key <base64>": "the public key that the export must be signed with",
    },
    load: async () => (await audit()).verify,
  },
  {
    usage: "audit export <run>",
    about: "print a run's ledger, signed",
    load: async () => (await audit()).exportRun,
  },
  {
    usage: "ps [run]",
    about: "a run's processes (default: last)",
    load: async () => (await inspect()).ps,
  },
  {
    usage: "grants list [run]",
    about: "a run's Capabilities; with no run, the last one's and the remembered rules",
    usual: true,
    runFlags: true,
    load: async () => (await grants()).list,
  },
  {
    usage: "grants add <run>",
    about: "add the rules that the flags give",
    runFlags: true,
    load: async () => (await grants()).add,
  },
  {
    usage: "grants revoke <run> <capability>",
    about: "end a Capability in a run, for descendants too",
    load: async () => (await grants()).revoke,
  },
  {
    usage: "grants remove <rule>",
    about: "forget a rule that is remembered for this workspace",
    load: async () => (await grants()).remove,
  },
  {
    usage: "objects list [run]",
    about: "a run's Objects, and the shared ones",
    usual: true,
    runFlags: true,
    load: async () => (await objects()).list,
  },
  {
    usage: "objects show <id>",
    about: "print an Object; a shared one is NAMESPACE/NAME",
    load: async () => (await objects()).show,
  },
  {
    usage: "objects declassify <id>",
    about: "give this version of an Object a lower label",
    flags: { "--to <sensitivity>": "default: normal" },
    load: async () => (await objects()).declassify,
  },
  {
    usage: "skills list",
    about: "the Skills that a run here would find",
    usual: true,
    runFlags: true,
    load: async () => (await skills()).list,
  },
  {
    usage: "skills show <name>",
    about: "a Skill's instructions and files",
    runFlags: true,
    load: async () => (await skills()).show,
  },
  {
    usage: "skills add <dir>",
    about: "copy a Skill, or a folder of them, into the registry",
    runFlags: true,
    load: async () => (await skills()).add,
  },
  {
    usage: "skills trust <name>",
    about: "trust a workspace's Skill as it is now",
    runFlags: true,
    load: async () => (await skills()).trust,
  },
  {
    usage: "skills remove <name>",
    about: "take a Skill out of the registry, and end its trust",
    runFlags: true,
    load: async () => (await skills()).remove,
  },
  {
    usage: "checkpoints list [run]",
    about: "a run's checkpoints",
    usual: true,
    runFlags: true,
    load: async () => (await checkpoints()).list,
  },
  {
    usage: "checkpoints create <run> [name]",
    about: "save the state of a run that is not running",
    load: async () => (await checkpoints()).create,
  },
  {
    usage: "checkpoints show <id>",
    about: "what a checkpoint holds",
    load: async () => (await checkpoints()).show,
  },
  {
    usage: "checkpoints diff <id> [other]",
    about: "what has changed since, or between two",
    load: async () => (await checkpoints()).diff,
  },
  {
    usage: "checkpoints restore <id>",
    about: "take a run back to a checkpoint",
    load: async () => (await checkpoints()).restore,
  },
  {
    usage: "checkpoints commit <id> <name>",
    about: "publish a checkpoint as an image",
    load: async () => (await images()).commit,
  },
  {
    usage: "images list",
    about: "the built-in and the stored images",
    usual: true,
    runFlags: true,
    load: async () => (await images()).list,
  },
  {
    usage: "images show <name>",
    about: "what an image holds",
    runFlags: true,
    load: async () => (await images()).show,
  },
  {
    usage: "images add <dir>",
    about: "publish an image package",
    runFlags: true,
    load: async () => (await images()).add,
  },
  {
    usage: "images remove <name>",
    about: "remove a stored image",
    runFlags: true,
    load: async () => (await images()).remove,
  },
  {
    usage: "labels list",
    about: "the labels that written files have got",
    usual: true,
    runFlags: true,
    load: async () => (await labels()).list,
  },
  {
    usage: "labels show <path>",
    about: "a path's label",
    runFlags: true,
    load: async () => (await labels()).show,
  },
  {
    usage: "labels set <path> <sensitivity>",
    about: "raise a path's label for all runs",
    runFlags: true,
    load: async () => (await labels()).set,
  },
  {
    usage: "labels clear <path>",
    about: "drop the label that a path has got",
    runFlags: true,
    load: async () => (await labels()).clear,
  },
  {
    usage: "sinks list",
    about: "the Sink rules and pins",
    usual: true,
    runFlags: true,
    load: async () => (await sinks()).list,
  },
  {
    usage: "sinks pin <sink>",
    about: "clear a Sink again after its address or model changed",
    runFlags: true,
    load: async () => (await sinks()).pin,
  },
  {
    usage: "mcp list",
    about: "connect to the servers and list their Tools",
    usual: true,
    runFlags: true,
    load: async () => (await mcp()).list,
  },
  {
    usage: "mcp login <server>",
    about: "authorize libos at a server, in your browser",
    runFlags: true,
    load: async () => (await mcp()).login,
  },
  {
    usage: "mcp logout <server>",
    about: "forget a server's tokens",
    runFlags: true,
    load: async () => (await mcp()).logout,
  },
  {
    usage: "mcp serve",
    about: "offer the admitted Tools to an MCP client on stdio",
    runFlags: true,
    fence: "flags",
    flags: { "--no-forms": "never ask the client's user; what asks waits for libos approve" },
    load: async () => (await import("./gateway/serve.ts")).serveMcp,
  },
  {
    usage: "acp",
    about: "serve an editor over the Agent Client Protocol, on stdio",
    runFlags: true,
    fence: "editor",
    load: async () => (await import("./acp/serve.ts")).serveAcp,
  },
  {
    usage: "store info",
    about: "where the store is, and what it holds",
    usual: true,
    load: async () => (await store()).info,
  },
  {
    usage: "store prune [run]",
    about: "reduce the payloads of finished runs",
    flags: {
      "--older-than <time>": "only runs that ended this long ago, such as 30d",
      "--to <form>": "summary or hash (default: one step further)",
    },
    load: async () => (await store()).prune,
  },
  {
    usage: "store backup <to>",
    about: "copy the store and its key into a new folder",
    load: async () => (await store()).backup,
  },
  {
    usage: "store copy <to>",
    about: "copy the whole store into an empty one",
    load: async () => (await store()).copy,
  },
  {
    usage: "serve",
    about: "the console and its API",
    runFlags: true,
    fence: "root",
    flags: { "--port <n>": "default: 7777; 0 takes any free one", ...ROOT },
    load: async () => (await import("./console/serve.ts")).serve,
  },
  {
    usage: "submit <goal>",
    about: "queue a run for the fleet",
    runFlags: true,
    flags: {
      "--queue <name>": "default: default",
      "--priority <n>": "higher goes first (default: 0)",
    },
    load: async () => (await fleet()).submit,
  },
  {
    usage: "worker",
    about: "take runs from the fleet's queue; its rules are a ceiling",
    runFlags: true,
    fence: "root",
    flags: {
      ...ROOT,
      "--queue <names>": "with commas between (default: default)",
      "--concurrency <n>": "runs at once (default: 8)",
    },
    load: async () => (await fleet()).worker,
  },
  {
    usage: "completions <shell>",
    about: "print the completion script for bash, zsh or fish",
    load: async () => (await import("./commands/completions.ts")).completions,
  },
  {
    usage: "demo",
    about: "a tour that needs no key",
    load: async () => (await import("./demo/demo.ts")).demo,
  },
  {
    usage: "doctor",
    about: "what works on this machine, and how to mend the rest",
    runFlags: true,
    load: async () => (await import("./commands/doctor.ts")).doctor,
  },
];
