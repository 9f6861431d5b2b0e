/** The Human queue: approvals, releases and questions, each bound to one operation. */
import { exactRules } from "../authority/capability.ts";
import { needOf } from "../authority/resource.ts";
import { digestOf } from "../digest.ts";
import { CallError } from "../errors.ts";
import { HUMAN } from "../flow/sink.ts";
import { grant } from "../process/grants.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import { ROOT } from "../state/process.ts";
import { type Answer, pendingRequest, type RequestRow, withReason } from "../state/request.ts";
import type { CommandResult } from "../state/summary.ts";
import { requestsOf } from "../state/tables.ts";
import { type Preview, Suspended } from "./syscall.ts";

type Opening =
  & Pick<RequestRow, "kind" | "resource" | "reason" | "needs" | "binding" | "offers" | "expires">
  & { readonly preview: Preview };

export function openRequest(run: Run, row: OperationRow, opening: Opening): void {
  const id = run.newId("req");
  const { id: operation, process, slot, tool } = row;
  const request = run.requests.set(id, {
    ...opening,
    id,
    operation,
    process,
    slot,
    tool,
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

/** The answer to an operation's nth question. Asks it, and suspends, if there is none yet. */
export function askQuestion(run: Run, row: OperationRow, index: number, question: string): string {
  const binding = digestOf([row.slot, index, question]);
  const asked = requestsOf(run, row).find((request) => request.binding === binding);
  if (asked?.state === "answered") return asked.answer ?? "";
  if (asked?.state === "denied") {
    throw new CallError("denied", withReason("the user declined to answer", asked));
  }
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
    close(run, request, { state: "denied", answer: answer.reason?.trim() || undefined }, by);
    if (answer.always) grant(run, ROOT, exactRules(request.needs.map(needOf), "deny"), by);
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
