/** Every command. This is all that `--help`, completions and the reference know of them. */
import { HOSTING_COMMANDS } from "./table/hosting.ts";
import { RECORD_COMMANDS } from "./table/records.ts";
import { RUN_COMMANDS } from "./table/runs.ts";
import type { CommandSpec } from "./table/spec.ts";

export { CONVERSATION } from "./table/runs.ts";
export type { CommandSpec };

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

export const COMMANDS: readonly CommandSpec[] = [
  ...RUN_COMMANDS,
  ...RECORD_COMMANDS,
  ...HOSTING_COMMANDS,
];
