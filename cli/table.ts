/** Every command. This is all that `--help` and the reference know; the code is loaded on use. */
import type { Invocation } from "./flags.ts";

export type Handler = (invocation: Invocation) => Promise<number | void>;

export interface CommandSpec {
  /** Its words, then its arguments: `<needed>`, `[optional]`. */
  readonly usage: string;
  readonly about: string;
  /** Whether the group's name alone means this command. */
  readonly usual?: boolean;
  /** Whether it takes the flags of `run`. */
  readonly runFlags?: boolean;
  readonly flags?: readonly (readonly [flag: string, about: string])[];
  /** Where the Deno fence takes its scope from. Commands that run no agent have none. */
  readonly fence?: "flags" | "store" | "root";
  load(): Promise<Handler>;
}

const run = () => import("./commands/run.ts");
const inspect = () => import("./commands/inspect.ts");
const control = () => import("./commands/control.ts");
const policy = () => import("./commands/policy.ts");
const audit = () => import("./commands/audit.ts");
const flow = () => import("./commands/flow.ts");
const objects = () => import("./commands/objects.ts");
const skills = () => import("./commands/skills.ts");
const images = () => import("./commands/images.ts");
const mcp = () => import("./commands/mcp.ts");
const store = () => import("./commands/store.ts");
const fleet = () => import("./commands/fleet.ts");

const ALWAYS = ["--always", "for the rest of that run"] as const;
const ROOT = [
  "--root <dir>",
  "holds the workspaces that may be hosted (default: the current folder)",
] as const;
const FORCE = (about: string) => [["--force", about]] as const;

function command<Module, Name extends keyof Module>(
  usage: string,
  about: string,
  module: () => Promise<Module & Record<Name, Handler>>,
  name: Name,
  more: Partial<CommandSpec> = {},
): CommandSpec {
  return { usage, about, load: async () => (await module())[name], ...more };
}

export const GROUPS: Readonly<Record<string, string>> = {
  policy: "try a decision, or derive a policy from a run",
  audit: "the ledger: list, verify, export",
  grants: "a run's Capabilities",
  objects: "Object Memory",
  skills: "the Skill registry",
  checkpoints: "saved states of a run's processes",
  images: "what a run can boot",
  labels: "labels that files have got",
  sinks: "who may receive labelled data",
  mcp: "MCP servers, and libos as one",
  store: "upkeep of the store",
};

const host = { runFlags: true };
const list = { runFlags: true, usual: true };

export const COMMANDS: readonly CommandSpec[] = [
  command(
    "run [goal]",
    "start a run; - reads the goal from stdin, and none holds a conversation",
    run,
    "run",
    { runFlags: true, fence: "flags" },
  ),
  command(
    "resume <run> [message]",
    "go on after a crash, a pause or an answer, or follow up",
    run,
    "resume",
    { runFlags: true, fence: "store" },
  ),
  command("call <tool> [json]", "one Tool, no model, through the same admission", run, "call", {
    runFlags: true,
    fence: "flags",
  }),
  command("runs", "list runs, newest first", inspect, "runs", {
    flags: [["--limit <n>", "at most this many (default: 50 on screen, all as JSON)"], [
      "--status <status>",
      "only those with this status",
    ]],
  }),
  command("show <run>", "a run's state, and what it waits for", inspect, "show"),
  command("explain <id>", "the causal tree of a run or an operation", inspect, "explain"),
  command("approvals", "list what waits for a person", inspect, "approvals"),
  command("approve <id>", "approve a request", control, "approve", {
    flags: [ALWAYS, ["--offer <n>", "grant this one of the offered rules"]],
  }),
  command("deny <id>", "deny a request", control, "deny", { flags: [ALWAYS] }),
  command("answer <id> <text>", "answer a question", control, "answer"),
  command("pause <run>", "stop a run so that it can be resumed", control, "pause"),
  command("cancel <run>", "end a run", control, "cancel"),
  command("settle <operation>", "say what became of an unknown effect", control, "settle", {
    flags: [["--as <outcome>", "committed or failed"]],
  }),
  command("undo <run>", "put back the files that a run's file tools changed", control, "undo", {
    flags: FORCE("even those that have changed since"),
  }),
  command(
    "policy check [tool] [json]",
    "a dry run of a decision; warns of rules that can never match",
    policy,
    "check",
    host,
  ),
  command(
    "policy suggest <run>",
    "the least policy under which a run would have worked",
    policy,
    "suggest",
  ),
  command("audit list [run]", "the records of a run, or of all", audit, "list", { usual: true }),
  command(
    "audit verify [run]",
    "check the chain of a run, of all, or of an exported file",
    audit,
    "verify",
    {
      flags: [["--file <file>", "an export, which needs no store"], [
        "--key <base64>",
        "the public key that the export must be signed with",
      ]],
    },
  ),
  command("audit export <run>", "print a run's ledger, signed", audit, "exportLedger"),
  command("ps [run]", "a run's processes (default: last)", inspect, "ps"),
  command("grants list [run]", "each process's Capabilities", inspect, "grants", list),
  command("grants add <run>", "add the rules that the flags give", control, "addGrants", host),
  command(
    "grants revoke <run> <capability>",
    "end a Capability, for descendants too",
    control,
    "revoke",
  ),
  command("objects list [run]", "a run's Objects, and the shared ones", objects, "list", list),
  command("objects show <id>", "print an Object; a shared one is NAMESPACE/NAME", objects, "show"),
  command(
    "objects declassify <id>",
    "give this version of an Object a lower label",
    objects,
    "declassify",
    { flags: [["--to <sensitivity>", "default: normal"]] },
  ),
  command("skills list", "the Skills that a run here would find", skills, "list", list),
  command("skills show <name>", "a Skill's instructions and files", skills, "show", host),
  command(
    "skills add <dir>",
    "copy a Skill, or a folder of them, into the registry",
    skills,
    "add",
    host,
  ),
  command("skills trust <name>", "trust a workspace's Skill as it is now", skills, "trust", host),
  command(
    "skills remove <name>",
    "take a Skill out of the registry, and end its trust",
    skills,
    "remove",
    host,
  ),
  command("checkpoints list [run]", "a run's checkpoints", images, "listCheckpoints", list),
  command(
    "checkpoints create <run> [name]",
    "save the state of a run that is not running",
    images,
    "createCheckpoint",
  ),
  command("checkpoints show <id>", "what a checkpoint holds", images, "showCheckpoint"),
  command(
    "checkpoints diff <id> [other]",
    "what has changed since, or between two",
    images,
    "diffCheckpoint",
  ),
  command(
    "checkpoints restore <id>",
    "take a run back to a checkpoint",
    images,
    "restoreCheckpoint",
  ),
  command(
    "checkpoints commit <id> <name>",
    "publish a checkpoint as an image",
    images,
    "commitCheckpoint",
  ),
  command("images list", "the built-in and the stored images", images, "listImages", list),
  command("images show <name>", "what an image holds", images, "showImage", host),
  command("images add <dir>", "publish an image package", images, "addImage", host),
  command("images remove <name>", "remove a stored image", images, "removeImage", host),
  command("labels list", "the labels that written files have got", flow, "listLabels", list),
  command("labels show <path>", "a path's label", flow, "showLabel", host),
  command(
    "labels set <path> <sensitivity>",
    "raise a path's label for all runs",
    flow,
    "setLabel",
    host,
  ),
  command("labels clear <path>", "drop the label that a path has got", flow, "clearLabel", host),
  command("sinks list", "the Sink rules and pins", flow, "listSinks", list),
  command(
    "sinks pin <sink>",
    "clear a Sink again after its address or model changed",
    flow,
    "pinSink",
    host,
  ),
  command("mcp list", "connect to the servers and list their Tools", mcp, "list", list),
  command("mcp login <server>", "authorize libos at a server, in your browser", mcp, "login", host),
  command("mcp logout <server>", "forget a server's tokens", mcp, "logout", host),
  command(
    "mcp serve",
    "offer the admitted Tools to an MCP client on stdio",
    () => import("./gateway/serve.ts"),
    "serveMcp",
    {
      ...{ runFlags: true, fence: "flags" },
    },
  ),
  command("store info", "where the store is, and what it holds", store, "info", { usual: true }),
  command("store prune [run]", "reduce the payloads of finished runs", store, "prune", {
    flags: [["--older-than <time>", "only runs that ended this long ago, such as 30d"], [
      "--to <form>",
      "summary or hash (default: one step further)",
    ]],
  }),
  command("store backup <to>", "copy the store and its key into a new folder", store, "backup"),
  command("store copy <to>", "copy the whole store into an empty one", store, "copy"),
  command("serve", "the console and its API", () => import("./console/serve.ts"), "serve", {
    ...{ runFlags: true, fence: "root" },
    flags: [["--port <n>", "default: 7777; 0 takes any free one"], ROOT],
  }),
  command("submit <goal>", "queue a run for the fleet", fleet, "submit", {
    runFlags: true,
    flags: [["--queue <name>", "default: default"], [
      "--priority <n>",
      "higher goes first (default: 0)",
    ]],
  }),
  command("worker", "take runs from the fleet's queue; its rules are a ceiling", fleet, "worker", {
    ...{ runFlags: true, fence: "root" },
    flags: [ROOT, ["--queue <names>", "with commas between (default: default)"], [
      "--concurrency <n>",
      "runs at once (default: 8)",
    ]],
  }),
  command("demo", "a tour that needs no key", () => import("./demo/demo.ts"), "demo"),
  command(
    "doctor",
    "what works on this machine, and how to mend the rest",
    () => import("./commands/doctor.ts"),
    "doctor",
    host,
  ),
];
