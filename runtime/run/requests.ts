/** The Human queue: approvals, releases and questions, each bound to one operation. */
import type { Need } from "../authority/resource.ts";
import { digestOf } from "../digest.ts";
import { CallError } from "../errors.ts";
import { HUMAN } from "../flow/sink.ts";
import { exactRules } from "../operation/consent.ts";
import type { OperationRow } from "../operation/row.ts";
import { type Offer, type Preview, Suspended } from "../operation/syscall.ts";
import { grant } from "../process/grants.ts";
import { ROOT } from "../process/process.ts";
import type { CommandResult } from "./commands.ts";
import type { Run } from "./run.ts";
import type { RequestSummary } from "./summary.ts";

export interface RequestRow extends RequestSummary {
  readonly process: string;
  readonly slot: string;
  readonly needs: readonly Need[];
  /** A hash of all that the answer holds for. */
  readonly binding: string;
  /** The payload of the {@link Preview}. */
  readonly preview: string;
  /** What "always" may save; the first by default. Empty where it is not on offer. */
  readonly offers: readonly Offer[];
  readonly createdAt: number;
  readonly expires?: number;
  readonly state: "pending" | "approved" | "denied" | "answered" | "void";
  /** The text of an answer, until its operation has ended. */
  readonly answer?: string;
}

/** A request with all that a person needs to decide it. */
export interface PendingRequest extends RequestSummary {
  readonly run: string;
  readonly process: string;
  readonly preview: Preview;
  readonly offers: readonly Offer[];
}

/** A person's reply. `offer` picks one of the request's offers, for once or, with `always`, for good. */
export type Answer =
  | { readonly verdict: "approve"; readonly always?: boolean; readonly offer?: number }
  | { readonly verdict: "deny"; readonly always?: boolean }
  | { readonly verdict: "answer"; readonly text: string };

type Opening =
  & Pick<RequestRow, "kind" | "resource" | "reason" | "needs" | "binding" | "offers" | "expires">
  & { readonly preview: Preview };

export function openRequest(run: Run, row: OperationRow, opening: Opening): void {
  const id = run.newId("req");
  const { id: operation, process, slot, tool } = row;
  const request = run.requests.set(id, {
    ...opening,
    ...{ id, operation, process, slot, tool },
    preview: run.state.keep(JSON.stringify(opening.preview)),
    createdAt: run.now(),
    state: "pending",
  });
  run.operations.set(slot, { ...row, requests: [...row.requests ?? [], id] });
  const { kind, binding } = opening;
  run.state.record({ type: "request", operation, request: id, kind, binding });
  // Nobody hears of a request that a crash could still lose.
  run.track(run.state.commit({ sync: true })).then(() => {
    if (run.requests.get(id)?.state !== "pending") return;
    run.emit({ type: "request", request: pendingRequest(run.id, request, opening.preview) });
  }, (error) => run.fail(error));
}

export function pendingRequest(run: string, row: RequestRow, preview: Preview): PendingRequest {
  return { ...summaryOf(row), run, process: row.process, preview, offers: row.offers };
}

export function requestsOf(run: Run, row: OperationRow): RequestRow[] {
  return (row.requests ?? []).map((id) => run.requests.get(id)!);
}

/** The answer to an operation's nth question. Asks it, and suspends, if there is none yet. */
export function askQuestion(run: Run, row: OperationRow, index: number, question: string): string {
  const binding = digestOf([row.slot, index, question]);
  const asked = requestsOf(run, row).find((request) => request.binding === binding);
  if (asked?.state === "answered") return asked.answer ?? "";
  if (asked?.state === "denied") throw new CallError("denied", "the user declined to answer");
  if (asked?.state === "pending") throw new Suspended({ on: "human" });
  if (!run.info.prompt) {
    throw new CallError("denied", "nobody can be asked in this run; decide for yourself");
  }
  openRequest(run, row, {
    kind: "question",
    resource: HUMAN.name,
    reason: question.length > 300 ? `${question.slice(0, 300).toWellFormed()}…` : question,
    needs: [],
    binding,
    preview: { format: "text", text: question },
    offers: [],
  });
  throw new Suspended({ on: "human" });
}

/** Withdraws what an operation still has in the queue. */
export function voidRequests(run: Run, row: OperationRow): void {
  for (const request of requestsOf(run, row)) {
    if (request.state === "pending") close(run, request, { state: "void" }, "runtime");
  }
}

/** Records an answer. It grants nothing by itself: the operation is admitted afresh when it wakes. */
export function answerRequest(run: Run, id: string, answer: Answer, by = "human"): CommandResult {
  const request = run.requests.get(id);
  if (!request) return { ok: false, message: `${run.id} has no request ${id}.` };
  if (request.state !== "pending") {
    const how = request.state === "void" ? "withdrawn" : request.state;
    return { ok: true, changed: false, message: `${id} was already decided: ${how}.` };
  }
  const isQuestion = request.kind === "question";
  if (answer.verdict !== "deny" && isQuestion !== (answer.verdict === "answer")) {
    const way = isQuestion
      ? "a question: answer it with text"
      : "not a question: approve or deny it";
    return { ok: false, message: `${id} is ${way}.` };
  }
  let message = "";
  if (answer.verdict === "answer") {
    close(run, request, { state: "answered", answer: answer.text }, by);
    message = `Answered ${id}.`;
  } else if (answer.verdict === "deny") {
    close(run, request, { state: "denied" }, by);
    if (answer.always) grant(run, ROOT, exactRules(request.needs, "deny"), by);
    message = `Denied ${id}.`;
  } else {
    const offer = request.offers[answer.offer ?? (answer.always ? 0 : -1)];
    if (answer.offer !== undefined && !offer) {
      return { ok: false, message: `${id} has ${request.offers.length} offers to choose from.` };
    }
    close(run, request, { state: "approved" }, by);
    if (offer && answer.always) {
      for (const { id } of grant(run, ROOT, offer.rules, by)) run.revoked.delete(id);
    } else if (offer) {
      run.operations.set(request.slot, {
        ...run.operations.get(request.slot)!,
        granted: offer.rules,
      });
    }
    const onlyOnce = answer.always && !offer;
    message = `Approved ${id}${onlyOnce ? ' once: "always" is not on offer for it' : ""}.`;
  }
  if ("always" in answer && answer.always) run.wakeAll();
  run.wake(request.process);
  return { ok: true, changed: true, message };
}

function close(
  run: Run,
  request: RequestRow,
  change: Pick<RequestRow, "state" | "answer">,
  by: string,
): void {
  run.requests.set(request.id, { ...request, ...change, offers: [] });
  const { operation, id } = request;
  run.state.record({ type: "answer", operation, request: id, verdict: change.state, by });
}

/** The requests that wait, oldest first. */
export function waitingRequests(run: Run): RequestRow[] {
  return run.requests.values().filter(({ state }) => state === "pending").toArray()
    .sort((a, b) => a.createdAt - b.createdAt);
}

export function summarizeRequests(run: Run): RequestSummary[] {
  return waitingRequests(run).map(summaryOf);
}

function summaryOf({ id, kind, tool, resource, operation, reason }: RequestRow): RequestSummary {
  return { id, kind, tool, resource, operation, reason };
}
