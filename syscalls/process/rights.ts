/** A process may see its rights, give them up, hand them to a child, and ask a person for more. It can never take them. */
import { isAbsolute } from "node:path";
import { z } from "zod";
import {
  CallError,
  capabilitiesOf,
  covers,
  delegate,
  describeRule,
  DIMENSIONS,
  grant,
  hasExited,
  HUMAN,
  isFileKind,
  join,
  lapse,
  mergeSources,
  outsiderFor,
  queueMessage,
  remaining,
  revoke,
  ROOT,
  subjectOf,
  subtree,
  type Syscall,
} from "../../runtime/mod.ts";
import { defineStateSyscall } from "../kit/state-syscall.ts";
import { allow, descendant, noteHandedOn, rulesOf } from "./children.ts";

const FALLBACKS = {
  default: "reading the workspace is allowed, and the rest asks the user",
  ask: "the user is asked",
  deny: "it is denied",
  inherit: "it is as for your parent",
};

export const RIGHTS_CALLS: readonly Syscall[] = [
  defineStateSyscall({
    name: "list_rights",
    description: "List your rules and what is left of your budgets, or a descendant's.",
    input: z.strictObject({ process: z.string().optional() }),
    skill: "rights",
    perform({ process }, operation) {
      const subject = subjectOf(
        operation.run,
        process ? descendant(operation, process).id : operation.caller.id,
      );
      const [own] = subject.holders;
      const left = DIMENSIONS.map((dimension) =>
        [dimension, remaining(subject.accounts, dimension)] as const
      );
      return {
        rules: own.capabilities.filter((rule) => !lapse(subject, rule)).map((rule) => ({
          id: rule.id,
          rule: describeRule(rule),
          usesLeft: rule.uses && rule.uses - subject.usesOf(rule.id),
        })),
        whereNoRuleMatches: FALLBACKS[own.otherwise],
        budget: Object.fromEntries(left.filter(([, amount]) => amount < Infinity)),
      };
    },
  }),
  defineStateSyscall({
    name: "request_rights",
    description: "Ask the user for rights for the rest of the run.",
    input: z.strictObject({ allow, reason: z.string().max(2000) }),
    skill: "rights",
    plan: () => ({ sinks: [HUMAN], confirm: "the agent asks for more rights" }),
    inspect(args, operation) {
      const { run, caller } = operation;
      const rules = rulesOf(args.allow, operation);
      const { holders } = subjectOf(run, caller.id);
      if (caller.id !== ROOT) {
        throw new CallError("denied", "a child has only what its parent gave it");
      }
      for (const rule of rules) {
        const within = holders.every(({ role, otherwise, capabilities }) => {
          const covering = capabilities.filter((held) => covers(held, rule, run.workspace));
          const open = role === "root"
            ? otherwise !== "deny"
            : covering.some(({ effect }) => effect === "allow");
          return open && covering.every(({ effect }) => effect === "allow");
        });
        const outside = isFileKind(rule.kind) && isAbsolute(rule.pattern);
        if (!within || outside || rule.sandbox) {
          throw new CallError(
            "denied",
            `"${describeRule(rule)}" is beyond what this run may ask for`,
          );
        }
      }
      return {
        preview: () => ({
          format: "text",
          text: `${rules.map(describeRule).join("\n")}\n\nIts reason: ${args.reason}`,
        }),
      };
    },
    perform: (args, operation) =>
      operation.once(
        "granted",
        () => ({
          granted: grant(operation.run, ROOT, rulesOf(args.allow, operation), "human").map(
            describeRule,
          ),
        }),
      ),
  }),
  defineStateSyscall({
    name: "delegate_rights",
    description: "Give a running child more of the rights that you hold. It is told.",
    input: z.strictObject({ process: z.string(), allow }),
    skill: "processes",
    evolves: "processes",
    // The child takes the caller's label, so its own model call is where the flow is judged.
    plan: () => ({ sinks: [] }),
    perform: ({ process, allow }, operation) =>
      operation.once("delegated", () => {
        const { run, caller, label, sources } = operation;
        const child = descendant(operation, process);
        if (child.parent !== caller.id) {
          throw new CallError("denied", `${process} can be given rights only by ${child.parent}`);
        }
        if (hasExited(child)) throw new CallError("conflict", `${process} has ended`);
        if (child.otherwise === "inherit") {
          throw new CallError("conflict", `${process} has all your rights already`);
        }
        const stranger = outsiderFor(run, process, label);
        if (stranger) {
          throw new CallError("flow_denied", `${process} may not receive data of ${stranger}`);
        }
        const rules = rulesOf(allow, operation);
        const given = grant(run, process, delegate(run, caller.id, rules), caller.id);
        run.processes.set(process, {
          ...child,
          label: join(child.label, label),
          sources: mergeSources(child.sources, sources),
        });
        noteHandedOn(operation, rules);
        // The same rule again is the same Capability, so what was revoked or used up stays so.
        const subject = subjectOf(run, process);
        const delegated = given.filter((rule) => !lapse(subject, rule)).map(describeRule);
        const lapsed = given.filter((rule) => lapse(subject, rule)).map(describeRule);
        if (delegated.length > 0) {
          queueMessage(run, process, `[Your parent has given you: ${delegated.join("; ")}.]`);
        }
        run.wake(process);
        return lapsed.length > 0 ? { delegated, lapsed } : { delegated };
      }),
  }),
  defineStateSyscall({
    name: "revoke_right",
    description: "Give up an allow rule for good, or take one from a descendant.",
    input: z.strictObject({ id: z.string() }),
    skill: "rights",
    perform({ id }, { run, caller }) {
      const rule = subtree(run, caller.id).flatMap((process) => capabilitiesOf(run, process)).find((
        held,
      ) => held.id === id);
      if (rule?.effect !== "allow") {
        throw new CallError(
          "denied",
          "only an allow rule of yours or of a descendant can be revoked",
        );
      }
      if (!run.revoked.has(id)) revoke(run, rule, caller.id);
      return { revoked: describeRule(rule) };
    },
  }),
];
