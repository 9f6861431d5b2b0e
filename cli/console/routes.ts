/** The API. This table routes the requests, checks their input, and is the reference page. */
import { z } from "zod";
import { verifyRuns } from "../../host/audit.ts";
import { changesPage } from "../../host/changes.ts";
import { type Command, decide, type Decision, settle, tell } from "../../host/control.ts";
import { listWorkers } from "../../host/fleet/roster.ts";
import { policySchema } from "../../host/config-schema.ts";
import type { Host } from "../../host/host.ts";
import type { Hosting } from "../../host/hosting.ts";
import * as pages from "../../host/pages.ts";
import * as runs from "../../host/runs.ts";
import { suggestPolicy } from "../../host/suggest.ts";
import { HostError, LIMITS } from "../../runtime/mod.ts";

export interface Request<Input> {
  readonly host: Host;
  readonly hosting: Hosting;
  /** What `:run`, `:op` or `:req` in the path names, and the run that it belongs to. */
  readonly id: string;
  readonly run: string;
  /** The query of a GET, or the body of a POST. */
  readonly input: Input;
  /** Made from the `Idempotency-Key` header. */
  readonly key?: string;
}

export interface Route {
  readonly method: "GET" | "POST";
  readonly path: string;
  readonly about: string;
  readonly input: z.ZodType;
  handle(request: Request<never>): Promise<unknown>;
}

interface Definition<Shape extends z.ZodRawShape> {
  readonly about: string;
  readonly input?: Shape;
  handle(request: Request<z.infer<z.ZodObject<Shape>>>): Promise<unknown>;
}

function route<Shape extends z.ZodRawShape>(
  method: Route["method"],
  path: string,
  { about, input, handle }: Definition<Shape>,
): Route {
  return { method, path: `/api${path}`, about, input: z.strictObject(input ?? {}), handle };
}

async function goOn(
  { host, hosting, run, key }: Request<unknown>,
  command: Command,
): Promise<unknown> {
  return await hosting.goOn(await tell(host, run, command, key));
}

async function stop({ host, run, key }: Request<unknown>, command: Command): Promise<unknown> {
  const { run: _, ...result } = await tell(host, run, command, key);
  return result;
}

async function reply(
  { host, hosting, id, key }: Request<unknown>,
  decision: Decision,
): Promise<unknown> {
  return await hosting.goOn(await decide(host, id, decision, key));
}

const position = z.coerce.number().int().min(0).max(2 ** 30).optional();
const text = z.string().max(LIMITS.messageChars);
const flag = z.boolean().optional();

export const ROUTES: readonly Route[] = [
  route("GET", "/runs", {
    about: "Runs, newest first, as `libos runs` has them. All, unless there is a `limit`.",
    input: {
      limit: z.coerce.number().int().min(1).max(LIMITS.pageRows).optional(),
      after: z.string().optional(),
      status: z.enum(runs.STATUSES).optional(),
    },
    handle: ({ host, input }) => runs.listRuns(host, input),
  }),
  route("POST", "/runs", {
    about: "Starts a run here, with the flags of `serve`. `rules` add to those.",
    input: {
      goal: text,
      workspace: z.string().optional(),
      model: z.string().optional(),
      image: z.string().regex(/^[^/]+$/).optional(),
      policy: policySchema.optional(),
      rules: policySchema.optional(),
    },
    handle: ({ hosting, input: { goal, ...options } }) => hosting.start(goal, options),
  }),
  route("GET", "/runs/:run", {
    about: "As `libos show`.",
    handle: ({ host, run }) => runs.showRun(host, run),
  }),
  route("GET", "/runs/:run/transcript", {
    about: "A page of a process's messages.",
    input: { process: z.string().default("p1"), before: position },
    handle: ({ host, run, input }) => pages.transcriptPage(host, run, input.process, input.before),
  }),
  route("GET", "/runs/:run/operations", {
    about: "A page of operations, as `libos explain` has them.",
    input: { before: position },
    handle: ({ host, run, input }) => pages.operationsPage(host, run, input.before),
  }),
  route("GET", "/runs/:run/changes", {
    about:
      "The files that it changed, each with its diff. Labelled ones have theirs only with `labelled=true`.",
    input: { labelled: z.enum(["true", "false"]).optional() },
    handle: ({ host, run, input }) => changesPage(host, run, input.labelled === "true"),
  }),
  route("GET", "/runs/:run/processes", {
    about: "Its processes, with their rights and budgets.",
    handle: ({ host, run }) => runs.listProcesses(host, run),
  }),
  route("GET", "/runs/:run/flows", {
    about: "Which labelled data went to which Sink.",
    handle: ({ host, run }) => pages.flowsOf(host.store, run),
  }),
  route("GET", "/runs/:run/tools", {
    about: "The Tools that its processes have written.",
    handle: ({ host, run }) => pages.ownTools(host, run),
  }),
  route("GET", "/runs/:run/payload", {
    about: "One body, by its hash. `text` is null once it is pruned.",
    input: { hash: z.string().regex(/^[\da-f]{64}$/) },
    async handle({ host, run, input }) {
      return { text: await pages.readPayload(host, run, input.hash) };
    },
  }),
  route("GET", "/runs/:run/verification", {
    about: "As `libos audit verify`.",
    handle: async ({ host, run }) => (await verifyRuns(host, [run])).runs[0],
  }),
  route("GET", "/runs/:run/suggestion", {
    about: "As `libos policy suggest`.",
    handle: ({ host, run }) => suggestPolicy(host.store, run),
  }),
  route("POST", "/runs/:run/follow-up", {
    about: "Adds a requirement, and goes on.",
    input: { text: text.regex(/\S/, "it is empty") },
    handle: (request) => goOn(request, { type: "follow_up", text: request.input.text }),
  }),
  route("POST", "/runs/:run/resume", {
    about: "Goes on with a paused or failed run.",
    handle: (request) => goOn(request, { type: "continue" }),
  }),
  route("POST", "/runs/:run/pause", {
    about: "Pauses it.",
    handle: (request) => stop(request, { type: "pause" }),
  }),
  route("POST", "/runs/:run/cancel", {
    about: "Ends it.",
    handle: (request) => stop(request, { type: "cancel" }),
  }),
  route("POST", "/runs/:run/undo", {
    about: "As `libos undo`.",
    input: { force: flag, lastTurn: flag },
    handle: ({ hosting, run, input }) => hosting.undo(run, input),
  }),
  route("GET", "/requests", {
    about: "All that waits for a person. A release comes without its preview.",
    async handle({ host }) {
      return (await runs.listRequests(host))
        .map((request) => request.kind === "release" ? { ...request, preview: null } : request);
    },
  }),
  route("GET", "/requests/:req", {
    about: "One request, with its preview.",
    async handle({ host, id }) {
      const found = (await runs.listRequests(host)).find((request) => request.id === id);
      if (found) return found;
      throw new HostError("usage", `${id} was already decided.`);
    },
  }),
  route("POST", "/requests/:req/approve", {
    about: "As `libos approve`.",
    input: { always: flag, remember: flag, offer: z.number().int().min(0).optional() },
    handle: (request) => reply(request, { verdict: "approve", ...request.input }),
  }),
  route("POST", "/requests/:req/deny", {
    about: "Denies it. The model reads the `reason`.",
    input: { always: flag, reason: text.optional() },
    handle: (request) => reply(request, { verdict: "deny", ...request.input }),
  }),
  route("POST", "/requests/:req/answer", {
    about: "Answers a question.",
    input: { text },
    handle: (request) => reply(request, { verdict: "answer", text: request.input.text }),
  }),
  route("GET", "/operations/:op", {
    about: "An operation and all that it called.",
    async handle({ host, id, run }) {
      const { operations } = await runs.explain(host, id);
      return { run, operations: await pages.withCommands(host, run, operations) };
    },
  }),
  route("POST", "/operations/:op/settle", {
    about: "Says what became of an unknown effect.",
    input: { as: z.enum(["committed", "failed"]) },
    async handle({ host, hosting, id, input, key }) {
      return await hosting.goOn(await settle(host, id, input.as, key));
    },
  }),
  route("GET", "/workers", {
    about: "The fleet's workers.",
    handle: ({ host }) => listWorkers(host.store),
  }),
];
