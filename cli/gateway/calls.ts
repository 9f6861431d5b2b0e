import {
  CLIENT_CAPABILITIES_META_KEY,
  inputRequired,
  type InputRequiredResult,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { tell } from "../../host/control.ts";
import type { Host } from "../../host/host.ts";
import type { ServedRun } from "../../host/session.ts";
import { digestOf, failure, type PendingRequest, type Reply, type Run } from "../../runtime/mod.ts";
import { nextSteps } from "../terminal/describe.ts";
import { answerOf, formOf, sendForm, showsForms } from "./forms.ts";

/** Clients give up on a call that stays silent for long. */
const PROGRESS_MS = 5000;

const FORM_REFUSED = "The client's form did not approve it. If no person saw that form, the " +
  "user can start libos mcp serve with --no-forms, and approve in a terminal.";

/** A call under way. It outlives the client's request while the client has a form to fill in. */
interface Open {
  readonly state: string;
  readonly binding: string;
  readonly reply: Promise<Reply>;
  readonly giveUp: AbortController;
  /** The requests that it has made, and that the client has not heard of yet. */
  readonly untold: PendingRequest[];
  onRequest?: () => void;
  asked?: PendingRequest;
}

/**
 * The client's calls. One that needs a person waits in the Human queue; a client that shows forms is
 * asked as well, and whichever answer comes first counts.
 */
export class Calls {
  readonly #host: Host;
  readonly #run: Run;
  readonly #served: ServedRun;
  readonly #usesForms: boolean;
  /** Those that wait for the client to come back with an answer, by the state that it was given. */
  readonly #open = new Map<string, Open>();

  constructor(host: Host, run: Run, served: ServedRun, usesForms: boolean) {
    this.#host = host;
    this.#run = run;
    this.#served = served;
    this.#usesForms = usesForms;
  }

  async serve(
    tool: string,
    args: unknown,
    server: Server,
    { mcpReq }: ServerContext,
  ): Promise<Reply | InputRequiredResult> {
    const state = mcpReq.requestState<string>();
    const binding = digestOf([tool, args]);
    const call = state === undefined ? this.#start(tool, args, binding) : this.#open.get(state);
    if (call?.binding !== binding) {
      return failure("conflict", "that call is no longer open; make it again");
    }
    this.#open.delete(call.state);
    const carried = Object(mcpReq.envelope)[CLIENT_CAPABILITIES_META_KEY];
    const mayAsk = this.#usesForms && showsForms(carried ?? server.getClientCapabilities());
    const asking = Promise.withResolvers<PendingRequest>();
    const progress = new Progress(mcpReq);
    const shown = new Map<string, AbortController>();
    let formDenied = Promise.resolve(false);
    const takeForm = (request: PendingRequest, response: unknown): Promise<boolean> => {
      const answer = answerOf(request, response);
      const told = tell(this.#host, this.#run.id, { type: "answer", request: request.id, answer });
      return formDenied = told.then(({ changed }) => Boolean(changed) && answer.verdict === "deny");
    };
    /** Before revision 2026-07-28 a form is a request of its own, and the call stays open beside it. */
    const showForm = (request: PendingRequest): void => {
      const { signal } = shown.set(request.id, new AbortController()).get(request.id)!;
      // A form that the client fails to show approves nothing either.
      sendForm(mcpReq, formOf(request, args), signal).catch(() => undefined).then((response) => {
        shown.delete(request.id);
        if (!signal.aborted) takeForm(request, response).catch((error) => this.#run.fail(error));
      });
    };
    call.onRequest = () => {
      const request = call.untold.shift();
      if (!request) return;
      // A release would show the client the very data that it is not cleared for.
      if (!mayAsk || request.kind === "release") {
        progress.waitFor(request.id, howToAnswer(this.#run, request));
      } else if (carried) return asking.resolve(request);
      else showForm(request);
      call.onRequest?.();
    };
    const unlisten = this.#run.listen((event) => {
      if (event.type !== "decided") return;
      progress.decided(event.request);
      shown.get(event.request)?.abort();
    });
    const giveUp = (): void => call.giveUp.abort();
    mcpReq.signal.addEventListener("abort", giveUp);
    if (mcpReq.signal.aborted) giveUp();
    try {
      if (call.asked) await takeForm(call.asked, mcpReq.inputResponses?.answer);
      call.onRequest();
      const next = await Promise.race([call.reply, asking.promise]);
      if ("ok" in next) {
        if (next.ok || !await formDenied) return next;
        return failure(next.error.code, `${next.error.message}. ${FORM_REFUSED}`);
      }
      call.asked = next;
      this.#open.set(call.state, call);
      return inputRequired({
        inputRequests: { answer: inputRequired.elicit(formOf(next, args)) },
        requestState: call.state,
      });
    } finally {
      call.onRequest = undefined;
      unlisten();
      progress.end();
      for (const form of shown.values()) form.abort();
      mcpReq.signal.removeEventListener("abort", giveUp);
    }
  }

  #start(tool: string, args: unknown, binding: string): Open {
    const giveUp = new AbortController();
    const reply = this.#served.call({
      tool,
      args,
      origin: "model",
      signal: giveUp.signal,
      onRequest(request) {
        call.untold.push(request);
        call.onRequest?.();
      },
    });
    // The run has failed then, which ends the server.
    reply.catch(() => {});
    const call: Open = { state: crypto.randomUUID(), binding, reply, giveUp, untold: [] };
    return call;
  }
}

export function howToAnswer(run: Run, request: PendingRequest): string {
  return nextSteps({ ...run.summarize(), status: "running", requests: [request], unknown: [] })
    .join("\n");
}

/** Tells the client that its call goes on, and what it waits for. */
class Progress {
  readonly #request: ServerContext["mcpReq"];
  readonly #waits = new Map<string, string>();
  readonly #timer = setInterval(() => this.#report(), PROGRESS_MS);
  #count = 0;

  constructor(request: ServerContext["mcpReq"]) {
    this.#request = request;
  }

  waitFor(id: string, message: string): void {
    this.#waits.set(id, message);
    // A client that did not ask for progress may still show its log.
    if (this.#request._meta?.progressToken !== undefined) this.#report();
    else this.#request.log("warning", message).catch(() => {});
  }

  decided(id: string): void {
    this.#waits.delete(id);
  }

  end(): void {
    clearInterval(this.#timer);
  }

  #report(): void {
    const progressToken = this.#request._meta?.progressToken;
    if (progressToken === undefined) return;
    const message = [...this.#waits.values()].join("\n") || "It is under way.";
    const params = { progressToken, progress: ++this.#count, message };
    this.#request.notify({ method: "notifications/progress", params }).catch(() => {});
  }
}
