/** One request to a server, followed through its rounds of input and its Task to the result. */
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import {
  askQuestion,
  CallError,
  defineKernelSyscall,
  type Frame,
  isGuarded,
  type KernelOperation,
  type Sink,
  Suspended,
  type Syscall,
} from "../../runtime/mod.ts";
import { type JsonObject, jsonObject } from "../kit/json-schema.ts";
import {
  doneButUnseen,
  pastBudget,
  sizeOf,
  takeBytes,
  takeError,
  takeReply,
} from "../rpc/traffic.ts";
import { elicit } from "./elicit.ts";
import type { Elicitor, McpServer } from "./server.ts";
import type { Session } from "./session.ts";

const TIMEOUT_MS = 120_000;
/** How long a call of an earlier revision waits for a person. It cannot be parked. */
const ANSWER_MS = 10 * 60_000;
/** Reports of progress keep a call alive for this long at most, unless `timeoutMs` is longer. */
const LONGEST_CALL_MS = 60 * 60_000;
const PROGRESS_CHARS = 200;
const ROUNDS = 20;
const POLL_MS = { least: 50, usual: 1000, most: 30_000 };

export interface SendOptions {
  readonly signal: AbortSignal;
  readonly timeout: number;
  readonly allowInputRequired: true;
  onprogress(progress: Progress): void;
}

interface Progress {
  readonly progress: number;
  readonly total?: number;
  readonly message?: string;
}

/** `more` holds the answers of a later round. */
export type Send = (session: Session, more: JsonObject, options: SendOptions) => Promise<unknown>;

const inputRequests = z.record(
  z.string(),
  z.object({ method: z.string(), params: z.unknown().optional() }),
).default({});
const wantsInput = z.object({
  resultType: z.literal("input_required"),
  inputRequests,
  requestState: z.string().optional(),
});
const isTask = z.object({ resultType: z.literal("task"), taskId: z.string() });
const taskState = z.object({
  status: z.string(),
  statusMessage: z.string().optional(),
  pollIntervalMs: z.number().optional(),
  inputRequests,
  result: z.unknown().optional(),
  error: z.object({ message: z.string() }).optional(),
});

/**
 * A server that asks for input or starts a Task has answered, so the call is no longer in doubt. It
 * then goes on as a journalled one: it parks for a person, survives a restart, and each further
 * request that could change something is an operation of its own.
 */
export async function exchange(
  server: McpServer,
  sink: Sink,
  operation: KernelOperation,
  args: unknown,
  send: Send,
): Promise<JsonObject> {
  takeBytes(operation, operation.handedOver ? 0 : sizeOf(args));
  let reply = operation.handedOver ??
    await sendOnce(server, operation, (session, options) => send(session, {}, options));
  const answered = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    const [input, task] = [wantsInput.safeParse(reply).data, isTask.safeParse(reply).data];
    if (!input && !task) return reply as JsonObject;
    if (!operation.handedOver) {
      operation.handOver(reply);
      await operation.run.state.commit({ sync: true });
    }
    if (input) {
      const inputResponses = await answer(server, operation, input.inputRequests);
      reply = await follow(server, sink, operation, {
        inputResponses,
        requestState: input.requestState,
      }, send);
      continue;
    }
    const state = operation.recall(`task ${round}`) as z.infer<typeof taskState> | undefined ??
      await poll(server, operation, task!.taskId, answered);
    if (state.status === "completed") {
      return jsonObject.parse(withinBudget(operation, state.result));
    }
    if (state.status !== "input_required") {
      const why = state.error?.message ?? state.statusMessage ?? `its Task was ${state.status}`;
      throw takeError(operation, new CallError("failed", why));
    }
    operation.once(`task ${round}`, () => state);
    const inputResponses = await answer(server, operation, state.inputRequests);
    for (const key of Object.keys(inputResponses)) answered.add(key);
    await follow(
      server,
      sink,
      operation,
      { inputResponses },
      ({ tasks }, _, options) => tasks.update(task!.taskId, inputResponses as never, options),
    );
  }
  throw new CallError("failed", `${server.name} asked for input more than ${ROUNDS} times`);
}

async function answer(
  server: McpServer,
  operation: KernelOperation,
  requests: z.infer<typeof inputRequests>,
): Promise<JsonObject> {
  const responses: JsonObject = {};
  for (const [key, { method, params }] of Object.entries(requests)) {
    if (method !== "elicitation/create") {
      throw new CallError(
        "failed",
        `${server.name} asks for ${method}, which libos does not offer`,
      );
    }
    responses[key] = await elicit(server.name, params, (question) => operation.ask(question));
  }
  return responses;
}

async function follow(
  server: McpServer,
  sink: Sink,
  operation: KernelOperation,
  more: JsonObject,
  send: Send,
): Promise<unknown> {
  const continuation: Syscall = defineKernelSyscall({
    name: "mcp_continue",
    description: "Give an MCP server the input that it asked for.",
    input: jsonObject,
    hidden: true,
    mutates: (operation as Frame).syscall!.mutates,
    plan: (args) => ({ sinks: [sink], envelope: { netBytes: sizeOf(args) } }),
    perform(args, inner) {
      takeBytes(inner, sizeOf(args));
      return sendOnce(server, inner, (session, options) => send(session, args, options));
    },
  });
  const reply = await operation.call(continuation, more);
  if (reply.ok) return reply.result;
  throw new CallError(reply.error.code, reply.error.message);
}

/** Looks at a Task until it has ended or wants something new. Looking changes nothing, so it is not journalled. */
async function poll(
  server: McpServer,
  operation: KernelOperation,
  id: string,
  answered: ReadonlySet<string>,
): Promise<z.infer<typeof taskState>> {
  const { run, signal } = operation;
  while (true) {
    let state: z.infer<typeof taskState>;
    try {
      state = taskState.parse(
        await deliver(server, operation, ({ tasks }, options) => tasks.get(id, options)),
      );
      const fresh = Object.entries(state.inputRequests).filter(([key]) => !answered.has(key));
      if (state.status === "input_required" ? fresh.length > 0 : state.status !== "working") {
        return { ...state, inputRequests: Object.fromEntries(fresh) };
      }
      await sleep(pollDelay(state.pollIntervalMs), undefined, { signal });
    } catch (error) {
      if (run.info.cancelling) {
        await (await server.session()).tasks.cancel(id, { timeout: POLL_MS.usual }).catch(() => {});
      }
      if (signal.aborted) throw error;
      throw new CallError(
        "unknown_outcome",
        `${server.name} started a Task, and can no longer say what became of it. Do not repeat the call`,
        "failed",
      );
    }
  }
}

export function pollDelay(suggestedMs: number = POLL_MS.usual): number {
  return Math.min(POLL_MS.most, Math.max(POLL_MS.least, suggestedMs));
}

type Request = (session: Session, options: SendOptions) => Promise<unknown>;

async function sendOnce(
  server: McpServer,
  operation: KernelOperation,
  request: Request,
): Promise<unknown> {
  const reply = await deliver(server, operation, request).catch((error) => {
    throw takeError(operation, error);
  });
  return withinBudget(operation, reply);
}

function withinBudget(operation: KernelOperation, reply: unknown): unknown {
  const bytes = sizeOf(reply);
  // A Task that has begun must be followed to its end, whatever is left.
  if (takeReply(operation, bytes) || isTask.safeParse(reply).success) return reply;
  const isDone = !Object(reply).isError && !wantsInput.safeParse(reply).success;
  if (!isDone || !(operation as Frame).syscall!.mutates) throw pastBudget(bytes);
  return { content: [{ type: "text", text: doneButUnseen(bytes) }] };
}

/** Sends a request, and again in a new session if the server turned it away with the old one. */
async function deliver(
  server: McpServer,
  operation: KernelOperation,
  request: Request,
  mayRejoin = true,
): Promise<unknown> {
  const session = await server.session();
  const limit = server.config.timeoutMs ?? TIMEOUT_MS;
  const [late, over] = [new AbortController(), new AbortController()];
  const lastReport = operation.run.now() + LONGEST_CALL_MS;
  let timer = setTimeout(() => late.abort(), limit);
  let asking = 0;
  const waitAnew = (): void => {
    clearTimeout(timer);
    if (asking === 0 && !over.signal.aborted) timer = setTimeout(() => late.abort(), limit);
  };
  const signal = AbortSignal.any([operation.signal, late.signal]);
  let questions = 0;
  const caller: Elicitor = async (params) => {
    asking++;
    waitAnew();
    try {
      return await elicit(
        server.name,
        params,
        (question) =>
          askInPlace(operation, questions++, question, AbortSignal.any([signal, over.signal])),
      );
    } finally {
      asking--;
      waitAnew();
    }
  };
  server.callers.add(caller);
  try {
    const result = await request(session, {
      signal,
      timeout: 2 ** 31 - 1,
      allowInputRequired: true,
      onprogress(progress) {
        if (operation.run.now() < lastReport) waitAnew();
        showProgress(operation, session, progress);
      },
    });
    const json = JSON.stringify(
      result ?? {},
      (_, value) => typeof value === "string" ? session.redact(value) : value,
    );
    return JSON.parse(json);
  } catch (error) {
    if (late.signal.aborted) {
      throw new CallError("timeout", `${server.name} did not answer within ${limit} ms`, "unknown");
    }
    if (!await session.isForgotten(error) || !mayRejoin) throw session.classify(error);
  } finally {
    over.abort();
    clearTimeout(timer);
    server.callers.delete(caller);
    server.noteNoise();
  }
  return await deliver(server, operation, request, false);
}

function showProgress(
  { run, id, caller, label }: KernelOperation,
  session: Session,
  { progress, total, message = "" }: Progress,
): void {
  // A report may quote the arguments, which the Human need not be cleared for.
  if (isGuarded(label)) return;
  const count = total === undefined ? progress : `${progress}/${total}`;
  const text = `${count} ${session.redact(message)}`.slice(0, PROGRESS_CHARS).trimEnd();
  run.emit({ type: "output", operation: id, process: caller.id, text: `${text}\n` });
}

/** The request is still open at the server, so the call waits where it is. */
async function askInPlace(
  operation: KernelOperation,
  index: number,
  question: string,
  signal: AbortSignal,
): Promise<string> {
  const { run } = operation;
  const until = run.now() + ANSWER_MS;
  while (!signal.aborted && run.now() < until) {
    try {
      return askQuestion(run, (operation as Frame).row, -1 - index, question);
    } catch (error) {
      if (!(error instanceof Suspended)) throw error;
      await run.changedOr(until, signal);
    }
  }
  throw new CallError("denied", "nobody answered");
}
