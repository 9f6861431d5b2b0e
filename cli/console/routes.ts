/** The API. This table routes the requests, checks their input, and is the reference page. */
import { z } from "zod";
import { policySchema } from "../../runtime/authority/policy.ts";
import { HostError } from "../../runtime/errors.ts";
import { explainOperation } from "../../runtime/ledger/explain.ts";
import { flowsOf } from "../../runtime/ledger/flows.ts";
import { suggestPolicy } from "../../host/suggest.ts";
import { verifyRun } from "../../runtime/ledger/verify.ts";
import { LIMITS } from "../../runtime/limits.ts";
import { reportProcesses } from "../../runtime/ledger/processes.ts";
import type { Command } from "../../runtime/run/commands.ts";
import { allRequests, peekText, runPages } from "../../runtime/ledger/lookup.ts";
import { STATUSES } from "../../runtime/state/summary.ts";
import type { NameRow, Store } from "../../runtime/store/port.ts";
import { collect } from "../../runtime/store/shared.ts";
import { listWorkers } from "../worker/roster.ts";
import type { Hosting } from "./hosting.ts";
import { operationsPage, ownTools, transcriptPage } from "./views.ts";

export interface Request<Input> {
  readonly hosting: Hosting;
  readonly store: Store;
  /** What `:run`, `:op` or `:req` in the path names. */
  readonly named: NameRow;
  /** The query of a GET, or the body of a POST. */
  readonly input: Input;
  /** The `Idempotency-Key` header. */
  readonly key?: string;
}

export interface Route {
  readonly method: "GET" | "POST";
  readonly path: string;
  readonly about: string;
  readonly input: z.ZodType;
  handle(request: Request<never>): Promise<unknown>;
}

function route<Shape extends z.ZodRawShape>(
  line: string,
  about: string,
  shape: Shape,
  handle: (request: Request<z.infer<z.ZodObject<Shape>>>) => Promise<unknown>,
): Route {
  const [method, path] = line.split(" ");
  return { method: method as Route["method"], path, about, input: z.strictObject(shape), handle };
}

function command<Shape extends z.ZodRawShape>(
  path: string,
  about: string,
  shape: Shape,
  make: (input: z.infer<z.ZodObject<Shape>>, id: string) => Command,
): Route {
  return route(
    `POST ${path}`,
    about,
    shape,
    ({ hosting, named, input, key }) => hosting.tell(named.run, make(input, named.id), key),
  );
}

const position = z.coerce.number().int().min(0).max(2 ** 30).optional();
const text = z.string().max(LIMITS.messageChars);
const always = z.boolean().optional();

export const ROUTES: readonly Route[] = [
  route(
    "GET /api/runs",
    "Runs, newest first, as `libos runs` has them. All, unless there is a `limit`.",
    {
      limit: z.coerce.number().int().min(1).max(LIMITS.pageRows).optional(),
      after: z.string().optional(),
      status: z.enum(STATUSES).optional(),
    },
    async ({ store, input: { limit, after, status } }) =>
      (limit
        ? await store.listRuns({ limit, after, status })
        : await collect(runPages(store, { status }))).map(({ summary }) => summary),
  ),
  route(
    "POST /api/runs",
    "Starts a run here, with the flags of `serve`. `rules` add to those.",
    {
      goal: text,
      workspace: z.string().optional(),
      model: z.string().optional(),
      image: z.string().regex(/^[^/]+$/).optional(),
      policy: policySchema.optional(),
      rules: policySchema.optional(),
    },
    ({ hosting, input: { goal, ...options } }) => hosting.start(goal, options),
  ),
  route(
    "GET /api/runs/:run",
    "As `libos show`.",
    {},
    async ({ store, named }) => (await store.getRun(named.run))!.summary,
  ),
  route("GET /api/runs/:run/transcript", "A page of a process's messages.", {
    process: z.string().default("p1"),
    before: position,
  }, ({ store, named, input }) => transcriptPage(store, named.run, input.process, input.before)),
  route("GET /api/runs/:run/operations", "A page of operations, as `libos explain` has them.", {
    before: position,
  }, ({ store, named, input }) => operationsPage(store, named.run, input.before)),
  route(
    "GET /api/runs/:run/processes",
    "Its processes, with their rights and budgets.",
    {},
    ({ store, named }) => reportProcesses(store, named.run),
  ),
  route(
    "GET /api/runs/:run/flows",
    "Which labelled data went to which Sink.",
    {},
    ({ store, named }) => flowsOf(store, named.run),
  ),
  route(
    "GET /api/runs/:run/tools",
    "The Tools that its processes have written.",
    {},
    ({ store, named }) => ownTools(store, named.run),
  ),
  route("GET /api/runs/:run/payload", "One body, by its hash. `text` is null once it is pruned.", {
    hash: z.string().regex(/^[\da-f]{64}$/),
  }, async ({ store, named, input }) => ({
    text: await peekText(store, named.run, input.hash) ?? null,
  })),
  route(
    "GET /api/runs/:run/verification",
    "As `libos audit verify`.",
    {},
    ({ hosting, store, named }) => verifyRun(store, hosting.host.platform.signer, named.run),
  ),
  route(
    "GET /api/runs/:run/suggestion",
    "As `libos policy suggest`.",
    {},
    ({ store, named }) => suggestPolicy(store, named.run),
  ),
  command("/api/runs/:run/follow-up", "Adds a requirement, and goes on.", {
    text: text.regex(/\S/, "it is empty"),
  }, ({ text }) => ({ type: "follow_up", text })),
  command(
    "/api/runs/:run/resume",
    "Goes on with a paused or failed run.",
    {},
    () => ({ type: "continue" }),
  ),
  command("/api/runs/:run/pause", "Pauses it.", {}, () => ({ type: "pause" })),
  command("/api/runs/:run/cancel", "Ends it.", {}, () => ({ type: "cancel" })),
  route(
    "POST /api/runs/:run/undo",
    "As `libos undo`.",
    {},
    ({ hosting, named }) => hosting.undo(named.run),
  ),
  route(
    "GET /api/requests",
    "All that waits for a person. A release comes without its preview.",
    {},
    async ({ store }) =>
      (await allRequests(store)).map((request) =>
        request.kind === "release" ? { ...request, preview: null } : request
      ),
  ),
  route(
    "GET /api/requests/:req",
    "One request, with its preview.",
    {},
    async ({ store, named }) => {
      const found = (await allRequests(store)).find(({ id }) => id === named.id);
      if (found) return found;
      throw new HostError("usage", `${named.id} was already decided.`);
    },
  ),
  command("/api/requests/:req/approve", "Approves it.", {
    always,
    offer: z.number().int().min(0).optional(),
  }, (given, request) => ({ type: "answer", request, answer: { verdict: "approve", ...given } })),
  command(
    "/api/requests/:req/deny",
    "Denies it.",
    { always },
    (given, request) => ({ type: "answer", request, answer: { verdict: "deny", ...given } }),
  ),
  command(
    "/api/requests/:req/answer",
    "Answers a question.",
    { text },
    ({ text }, request) => ({ type: "answer", request, answer: { verdict: "answer", text } }),
  ),
  route(
    "GET /api/operations/:op",
    "An operation and all that it called.",
    {},
    async ({ store, named }) => ({
      run: named.run,
      operations: await explainOperation(store, named),
    }),
  ),
  command("/api/operations/:op/settle", "Says what became of an unknown effect.", {
    as: z.enum(["committed", "failed"]),
  }, ({ as }, operation) => ({ type: "settle", operation, as })),
  route("GET /api/workers", "The fleet's workers.", {}, ({ store }) => listWorkers(store)),
];
