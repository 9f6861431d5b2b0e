/** Starting children, and waiting for them. */
import { z } from "zod";
import {
  allowSchema,
  budgetSchema,
  CallError,
  changeExtensions,
  delegate,
  domainSchema,
  type Entry,
  type Extensions,
  extensionsOf,
  handObjects,
  type KernelOperation,
  LIMITS,
  lineage,
  messageOf,
  type PolicyRules,
  type Process,
  readRules,
  resultOf,
  type Rule,
  spawnProcess,
  startConversation,
  type Syscall,
  wholeTurns,
} from "../../runtime/mod.ts";
import { defineStateSyscall } from "../kit/state-syscall.ts";

/** The full schemas of a policy would cost a model thousands of tokens. */
export function described<T>(schema: z.ZodType<T>, description: string): z.ZodType<T> {
  return z.record(z.string(), z.unknown()).describe(description).pipe(
    schema as z.ZodType<T, Record<string, unknown>>,
  );
}

export const allow: z.ZodType<PolicyRules> = described(
  allowSchema,
  'As in a policy: {"read": ["src"], "run": ["npm test"]}',
);

export const childFields = {
  goal: z.string().min(1).max(LIMITS.messageChars),
  allow: allow.optional(),
  budget: described(budgetSchema, 'Such as {"llmCalls": 10, "time": "5m"}').optional(),
  wait: z.boolean().optional().describe("Wait for its answer."),
  objects: z.array(z.string()).optional().describe("Objects that it may read."),
  model: z.string().optional().describe("A model profile."),
  receive: described(domainSchema, 'Whose data it may take in: {"tenants": ["acme"]}').optional(),
};
export type ChildArgs = z.infer<z.ZodObject<typeof childFields>>;

const childResult = z.object({ process: z.string(), answer: z.unknown().optional() });
type ChildResult = z.infer<typeof childResult>;

/** What a child starts from. */
export interface Origin {
  readonly entries: readonly Entry[];
  readonly skills: readonly string[];
  readonly extensions: Extensions;
  /** Whether it has its parent's rights when it is given no `allow`. */
  readonly inherits: boolean;
  finish?(child: string): void;
}

export function rulesOf(given: PolicyRules, { run }: KernelOperation): Rule[] {
  return readRules(given, "allow", run.workspace, run.now());
}

/** A call that starts an agent, and may wait for it. */
export function childStarter<Args extends ChildArgs>(
  about: {
    name: string;
    description: string;
    input: z.ZodType<Args>;
    skill: string;
    also?: string;
  },
  originOf: (args: Args, operation: KernelOperation) => Origin | Promise<Origin>,
): Syscall {
  return defineStateSyscall<Args, ChildResult>({
    ...about,
    output: childResult,
    evolves: "processes",
    // The child takes the caller's label, so its own model call is where the flow is judged.
    plan: () => ({
      sinks: [],
      envelope: { processes: 1 },
      needs: about.also ? [{ resource: `evolve:${about.also}`, right: "use" }] : [],
    }),
    resolve(args, operation) {
      if (!operation.recall("child")) {
        delegate(operation.run, operation.caller.id, rulesOf(args.allow ?? {}, operation));
      }
      return {};
    },
    async perform(args, operation) {
      const origin = operation.recall("child") ? undefined : await originOf(args, operation);
      if (origin) operation.charge({ processes: 0 });
      const process = operation.once("child", () => start(args, origin!, operation));
      operation.charge({ processes: 1 });
      return args.wait ? await awaitChild(process, operation) : { process };
    },
    render: renderChild,
  });
}

function start(args: ChildArgs, origin: Origin, operation: KernelOperation): string {
  const { run, caller, label, sources } = operation;
  try {
    run.bindings.model(args.model ?? run.process(caller.id).model);
  } catch (error) {
    throw new CallError("failed", messageOf(error));
  }
  handObjects(run, caller.id, caller.id, args.objects ?? []);
  const inherits = origin.inherits && !args.allow;
  const rules = inherits ? undefined : rulesOf(args.allow ?? {}, operation);
  const { budget, model, receive } = args;
  const child = spawnProcess(run, caller.id, {
    program: { type: "agent" },
    rules,
    budget,
    model,
    receive,
    label,
    sources,
  });
  run.processes.set(child.id, { ...child, skills: origin.skills });
  changeExtensions(run, child.id, origin.extensions);
  handObjects(run, caller.id, child.id, args.objects ?? []);
  const handed = args.objects?.length
    ? `\n\n[You may read these Objects: ${args.objects.join(", ")}.]`
    : "";
  startConversation(run, child.id, origin.entries, args.goal + handed);
  origin.finish?.(child.id);
  noteHandedOn(operation, rules ?? []);
  return child.id;
}

/** A rerun under a suggested policy must be able to hand the same rights on. */
export function noteHandedOn(operation: KernelOperation, rules: readonly Rule[]): void {
  operation.note(
    "reached",
    rules.map(({ effect, kind, pattern, literal }) => ({ effect, kind, pattern, literal })),
  );
}

export function descendant({ run, caller }: KernelOperation, id: string): Process {
  const found = id !== caller.id && run.processes.has(id) &&
    lineage(run, id).some((process) => process.id === caller.id);
  if (found) return run.process(id);
  throw new CallError("denied", `${id} is not a descendant of this process`);
}

async function awaitChild(process: string, operation: KernelOperation): Promise<ChildResult> {
  const { run } = operation;
  const reply = await resultOf(run, process);
  if (!reply) {
    // It may have ended while its result was being looked for.
    if (run.process(process).state.status === "exited") return awaitChild(process, operation);
    operation.suspend({ on: "event" });
  }
  const { label, sources } = run.process(process);
  for (const source of [undefined, ...sources]) operation.taint(label, source);
  if (!reply.ok) throw new CallError("failed", `${process} failed: ${reply.error.message}`);
  return { process, answer: reply.result };
}

function renderChild({ process, answer }: ChildResult): string {
  if (answer === undefined) {
    return `Started ${process}. Wait for it with wait_process; it ends when you do.`;
  }
  return `${process} answered:\n${typeof answer === "string" ? answer : JSON.stringify(answer)}`;
}

export const CHILD_CALLS: readonly Syscall[] = [
  childStarter(
    {
      name: "spawn_process",
      description:
        "Start a child agent with a goal. It gets only the rights in `allow`, which you must hold.",
      input: z.strictObject(childFields),
      skill: "processes",
    },
    (_, { run, caller }) => {
      const tools = extensionsOf(run, caller.id).tools.filter(({ skill }) => !skill);
      return { entries: [], skills: [], extensions: { tools, packages: [] }, inherits: false };
    },
  ),
  childStarter(
    {
      name: "fork_process",
      description:
        "Start a child with a copy of your conversation, Skills and Tools, and your rights or those in `allow`.",
      input: z.strictObject(childFields),
      skill: "processes",
    },
    async (_, { run, caller: { id } }) => ({
      entries: await wholeTurns(run, id),
      skills: run.process(id).skills,
      extensions: extensionsOf(run, id),
      inherits: true,
    }),
  ),
  defineStateSyscall({
    name: "wait_process",
    description: "Wait for a child's answer.",
    input: z.strictObject({ process: z.string() }),
    output: childResult,
    skill: "processes",
    shownFor: { resource: "evolve:processes", right: "use" } as const,
    plan: () => ({ sinks: [] }),
    perform: ({ process }, operation) => awaitChild(descendant(operation, process).id, operation),
    render: renderChild,
  }),
];
