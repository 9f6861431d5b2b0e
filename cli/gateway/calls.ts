import {
  CLIENT_CAPABILITIES_META_KEY,
  inputRequired,
  type InputRequiredResult,
  inputResponse,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { digestOf } from "../../runtime/digest.ts";
import { callDirect, DIRECT } from "../../runtime/operation/direct.ts";
import { failure, type Reply } from "../../runtime/operation/syscall.ts";
import type { Run } from "../../runtime/run/run.ts";
import { ROOT } from "../../runtime/state/process.ts";
import type { Answer, PendingRequest } from "../../runtime/state/request.ts";
import type { Host } from "../../host/host.ts";

const SHOWN_CHARS = 4000;

interface Open {
  readonly slot: string;
  readonly binding: string;
  readonly reply: Promise<Reply>;
  readonly giveUp: AbortController;
  asked?: PendingRequest;
}

/**
 * The client's calls. One that needs a person waits in the Human queue; a client that can elicit is
 * asked as well, and whichever answer comes first counts.
 */
export class Calls {
  readonly #host: Host;
  readonly #run: Run;
  /** Those that wait for the client to come back with an answer, by the state that it was given. */
  readonly #open = new Map<string, Open>();

  constructor(host: Host, run: Run) {
    this.#host = host;
    this.#run = run;
  }

  async serve(
    tool: string,
    args: unknown,
    server: Server,
    { mcpReq }: ServerContext,
  ): Promise<Reply | InputRequiredResult> {
    const run = this.#run;
    const [state, binding] = [mcpReq.requestState<string>(), digestOf([tool, args])];
    const call = state === undefined ? this.#start(tool, args, binding) : this.#open.get(state);
    if (call?.binding !== binding) {
      return failure("conflict", "that call is no longer open; make it again");
    }
    this.#open.delete(call.slot);
    const capabilities = Object(mcpReq.envelope)[CLIENT_CAPABILITIES_META_KEY] ??
      server.getClientCapabilities();
    const asking = Promise.withResolvers<PendingRequest>();
    // A release would show the client the very data that it is not cleared for.
    const unlisten = run.listen((event) => {
      if (
        event.type !== "request" || event.request.kind === "release" || !capabilities?.elicitation
      ) return;
      if (run.requests.get(event.request.id)!.slot.split("/")[0] === call.slot) {
        asking.resolve(event.request);
      }
    });
    const giveUp = (): void => call.giveUp.abort();
    mcpReq.signal.addEventListener("abort", giveUp);
    try {
      if (call.asked) {
        await this.#host.command(run.id, {
          type: "answer",
          request: call.asked.id,
          answer: answerOf(call.asked, mcpReq.inputResponses),
        });
      }
      const next = await Promise.race([call.reply, asking.promise]);
      if ("ok" in next) return next;
      call.asked = next;
      this.#open.set(call.slot, call);
      return inputRequired({
        inputRequests: { answer: inputRequired.elicit(formOf(next, args)) },
        requestState: call.slot,
      });
    } finally {
      unlisten();
      mcpReq.signal.removeEventListener("abort", giveUp);
    }
  }

  #start(tool: string, args: unknown, binding: string): Open {
    const [id, giveUp] = [this.#run.platform.randomHex(8), new AbortController()];
    const reply = callDirect(this.#run, {
      id,
      process: ROOT,
      origin: "model",
      tool,
      args,
      signal: giveUp.signal,
    });
    reply.catch((error) => this.#run.fail(error));
    return { slot: DIRECT + id, binding, reply, giveUp };
  }
}

/** It shows only what the client sent itself: a diff would show it the file. */
function formOf(
  { kind, tool, resource, reason, preview }: PendingRequest,
  args: unknown,
): Parameters<typeof inputRequired.elicit>[0] {
  if (kind === "question") {
    return {
      message: preview.text,
      requestedSchema: {
        type: "object",
        properties: { answer: { type: "string" } },
        required: ["answer"],
      },
    };
  }
  const message = `Allow ${tool} on ${resource}? ${reason}.\n${
    JSON.stringify(args, null, 2).slice(0, SHOWN_CHARS)
  }`;
  return { message, requestedSchema: { type: "object", properties: {} } };
}

function answerOf(
  { kind }: PendingRequest,
  responses: ServerContext["mcpReq"]["inputResponses"],
): Answer {
  const response = inputResponse(responses, "answer");
  if (response.kind !== "elicit" || response.action !== "accept") return { verdict: "deny" };
  return kind === "question"
    ? { verdict: "answer", text: String(response.content?.answer ?? "") }
    : { verdict: "approve" };
}
