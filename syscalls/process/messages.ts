import { z } from "zod";
import {
  CallError,
  handObjects,
  hasExited,
  type Letter,
  LIMITS,
  lineage,
  mailboxes,
  outsiderFor,
  type Syscall,
} from "../../runtime/mod.ts";
import { defineStateSyscall } from "../kit/state-syscall.ts";

const MAILBOX_LETTERS = 256;

const about = {
  skill: "processes",
  plan: () => ({ sinks: [] }),
  shownFor: { resource: "evolve:processes", right: "use" },
} as const;

export const MESSAGE_CALLS: readonly Syscall[] = [
  defineStateSyscall({
    ...about,
    name: "send_message",
    description: 'Send text to your "parent", a descendant or a sibling.',
    input: z.strictObject({
      process: z.string(),
      text: z.string().max(LIMITS.messageChars),
      objects: z.array(z.string()).optional(),
    }),
    perform: ({ process, text, objects = [] }, operation) =>
      operation.once("sent", () => {
        const { run, caller, label, sources } = operation;
        const { parent } = run.process(caller.id);
        const to = run.processes.get(process === "parent" ? parent ?? "" : process);
        const kin = to &&
          (to.id === parent || to.parent === parent ||
            lineage(run, to.id).some(({ id }) => id === caller.id));
        if (!to || !kin) {
          throw new CallError("denied", `${process} is not a parent, a descendant or a sibling`);
        }
        if (hasExited(to)) {
          throw new CallError("conflict", `${to.id} has ended`);
        }
        const stranger = outsiderFor(run, to.id, label);
        if (stranger) {
          throw new CallError("flow_denied", `${to.id} may not receive data of ${stranger}`);
        }
        const waiting = mailboxes(run).get(to.id) ?? [];
        if (waiting.length >= MAILBOX_LETTERS) {
          throw new CallError(
            "budget_exhausted",
            `${to.id} has ${MAILBOX_LETTERS} messages waiting`,
          );
        }
        handObjects(run, caller.id, to.id, objects);
        mailboxes(run).set(to.id, [...waiting, {
          from: caller.id,
          payload: run.state.keep(text),
          label,
          sources,
        }]);
        run.wake(to.id);
        return { sent: to.id };
      }),
  }),
  defineStateSyscall({
    ...about,
    name: "receive_message",
    description: "Take your oldest message, waiting for one if need be.",
    input: z.strictObject({ timeoutMs: z.number().min(0).max(2 ** 40).optional() }),
    output: z.object({ from: z.string(), text: z.string() }),
    async perform({ timeoutMs }, operation) {
      const { run, caller } = operation;
      const until = timeoutMs === undefined
        ? undefined
        : operation.once("until", () => run.now() + timeoutMs);
      const [first, ...rest] = mailboxes(run).get(caller.id) ?? [];
      if (!first && !operation.recall("letter")) {
        if (until !== undefined && run.now() >= until) {
          throw new CallError("timeout", "no message came");
        }
        operation.suspend({ on: "event", until });
      }
      const letter = operation.once<Letter>(
        "letter",
        () => (mailboxes(run).set(caller.id, rest), first),
      );
      for (const source of [undefined, ...letter.sources]) operation.taint(letter.label, source);
      return { from: letter.from, text: await run.state.text(letter.payload) };
    },
    render: ({ from, text }) => `From ${from}:\n${text}`,
  }),
];
