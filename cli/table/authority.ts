/** What a run may do, and the record of what it did. */
import type { CommandSpec } from "./spec.ts";

const audit = () => import("../commands/audit.ts");
const grants = () => import("../commands/grants.ts");
const inspect = () => import("../commands/inspect.ts");
const policy = () => import("../commands/policy.ts");

export const AUTHORITY_COMMANDS: readonly CommandSpec[] = [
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
];
