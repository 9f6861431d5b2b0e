import type {
  AgentContext,
  ClientCapabilities,
  PermissionOption,
  RequestPermissionResponse,
  SessionUpdate,
  ToolCallUpdate,
} from "@agentclientprotocol/sdk";
import type { Decision } from "../../host/control.ts";
import type { PendingRequest } from "../../runtime/mod.ts";
import { offerLine } from "../terminal/describe.ts";
import { oneLine } from "../terminal/print.ts";
import { fenced } from "./content.ts";

type Choice = Omit<PermissionOption, "optionId"> & { readonly decision: Decision };

/** The editor's side of one session: what it is shown, and what its user is asked. */
export class Editor {
  readonly sessionId: string;
  readonly #client: AgentContext;
  readonly #capabilities: ClientCapabilities;

  constructor(client: AgentContext, sessionId: string, capabilities: ClientCapabilities) {
    this.#client = client;
    this.sessionId = sessionId;
    this.#capabilities = capabilities;
  }

  get showsForms(): boolean {
    return Boolean(this.#capabilities.elicitation?.form);
  }

  /** Updates arrive in order. One for an editor that has gone is dropped. */
  send(update: SessionUpdate): void {
    this.#client.notify("session/update", { sessionId: this.sessionId, update }).catch(() => {});
  }

  say(text: string): void {
    this.send({ sessionUpdate: "agent_message_chunk", content: { type: "text", text } });
  }

  /** Our own words in the conversation. They may quote anything, so they are not Markdown. */
  tell(text: string): void {
    this.say(`\n\n${fenced(text)}\n\n`);
  }

  warn(message: string): void {
    const title = oneLine(message, 1000);
    if (!this.#capabilities.session?.notices) return this.tell(title);
    this.send({ sessionUpdate: "notice", severity: "warning", title });
  }

  /** Nothing, if the user stopped the turn instead. Only an option that was offered approves. */
  async approve(
    request: PendingRequest,
    toolCall: ToolCallUpdate,
    cancellationSignal: AbortSignal,
  ): Promise<Decision | undefined> {
    const choices = choicesOf(request);
    const options = [...choices].map(([optionId, { name, kind }]) => ({ optionId, name, kind }));
    const { outcome } = await this.#client.request<RequestPermissionResponse>(
      "session/request_permission",
      { sessionId: this.sessionId, toolCall, options },
      { cancellationSignal },
    );
    if (outcome.outcome === "cancelled") return undefined;
    return choices.get(outcome.optionId)?.decision ?? { verdict: "deny" };
  }

  async ask({ preview }: PendingRequest, cancellationSignal: AbortSignal): Promise<Decision> {
    const response = await this.#client.request("elicitation/create", {
      sessionId: this.sessionId,
      mode: "form",
      message: preview.text,
      requestedSchema: {
        type: "object",
        properties: { answer: { type: "string", title: "Your answer" } },
        required: ["answer"],
      },
    }, { cancellationSignal });
    const text = response.action === "accept" ? Object(response.content).answer : undefined;
    return typeof text === "string" ? { verdict: "answer", text } : { verdict: "deny" };
  }
}

function choicesOf({ kind, offers }: PendingRequest): Map<string, Choice> {
  const choices = new Map<string, Choice>();
  choices.set("once", {
    name: kind === "release" ? "Release it once" : "Allow once",
    kind: "allow_once",
    decision: { verdict: "approve" },
  });
  for (const [offer, offered] of offers.entries()) {
    choices.set(`always-${offer}`, {
      name: `For this conversation: ${offerLine(offered)}`,
      kind: "allow_always",
      decision: { verdict: "approve", always: true, offer },
    });
  }
  if (offers.length > 0) {
    choices.set("remember", {
      name: `For this workspace from now on: ${offerLine(offers[0])}`,
      kind: "allow_always",
      decision: { verdict: "approve", remember: true },
    });
  }
  return choices.set("deny", { name: "Deny", kind: "reject_once", decision: { verdict: "deny" } });
}
