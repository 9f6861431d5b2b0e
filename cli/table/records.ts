/** What the store keeps: policies and the ledger, grants, Objects, Skills, checkpoints, images, labels and Sinks. */
import type { CommandSpec } from "./spec.ts";

const audit = () => import("../commands/audit.ts");
const checkpoints = () => import("../commands/checkpoints.ts");
const grants = () => import("../commands/grants.ts");
const images = () => import("../commands/images.ts");
const inspect = () => import("../commands/inspect.ts");
const labels = () => import("../commands/labels.ts");
const objects = () => import("../commands/objects.ts");
const policy = () => import("../commands/policy.ts");
const sinks = () => import("../commands/sinks.ts");
const skills = () => import("../commands/skills.ts");

export const RECORD_COMMANDS: readonly CommandSpec[] = [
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
];
