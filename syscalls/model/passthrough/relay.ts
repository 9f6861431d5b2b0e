/** Hands a provider's reply on as it arrives, reads its usage on the way, and keeps the key out of it. */
import { Buffer } from "node:buffer";
import type { Usage } from "../../../runtime/mod.ts";
import type { Api } from "../config.ts";
import { REPLY_BYTES, splitDocuments } from "../events.ts";
import { anthropicUsage, openAiUsage } from "../usage.ts";

/** A shorter key is a stand-in, and would match ordinary text. */
const LEAST_KEY_CHARS = 8;
const REPLY_HEADERS =
  /^(content-type|cache-control|retry-after(-ms)?|x-should-retry|(x-)?request-id|openai-model|(x|anthropic)-ratelimit-.*|x-codex-.*|x-reasoning-included)$/;

export interface Relayed {
  /** Set only if the provider gave its last count. */
  readonly usage?: Usage;
  readonly id?: string;
  readonly responseModel?: string;
  readonly finish?: string;
}

export function replyHeaders(from: Headers, secrets: readonly string[]): Headers {
  return new Headers(
    [...from].filter(([name, value]) =>
      REPLY_HEADERS.test(name) && !secrets.some((secret) => value.includes(secret))
    ),
  );
}

export function secretsIn(credentials: Record<string, string>): string[] {
  return Object.values(credentials).map((value) => value.replace(/^(Bearer|Basic) /, ""))
    .filter(({ length }) => length >= LEAST_KEY_CHARS);
}

/** Resolves when the reply is over, however it ended. `stop` ends it when the program hangs up. */
export function relay(
  response: Response,
  api: Api,
  secrets: readonly string[],
  stop: AbortController,
): { body: ReadableStream<Uint8Array>; over: Promise<Relayed> } {
  let out!: ReadableStreamDefaultController<Uint8Array>;
  let open = true;
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => void (out = controller),
    cancel() {
      open = false;
      stop.abort();
    },
  });
  const watch = usageWatch(api);
  const filters = secrets.map(redactor);
  const pass = (chunk: Uint8Array, last = false): void => {
    const clean = filters.reduce((bytes, filter) => filter(bytes, last), chunk);
    if (open && clean.length > 0) out.enqueue(clean);
  };
  async function pump(): Promise<Relayed> {
    const decoder = new TextDecoder();
    let bytes = 0;
    try {
      for await (const chunk of response.body ?? []) {
        if ((bytes += chunk.length) > REPLY_BYTES) throw new Error("The reply is too large.");
        pass(chunk);
        watch.push(decoder.decode(chunk, { stream: true }));
      }
      pass(new Uint8Array(), true);
      if (open) out.close();
    } catch {
      // Each API marks its own end, so the program sees that this reply has none.
      if (open) out.close();
    }
    return watch.end();
  }
  return { body, over: pump() };
}

/** Holds back only what may be the start of the key, which the end of an event never is. */
function redactor(secret: string): (chunk: Uint8Array, last: boolean) => Uint8Array {
  let held = "";
  return (chunk, last) => {
    const raw = held + Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length).toString("latin1");
    const text = raw.replaceAll(secret, "[key]");
    let keep = last ? 0 : Math.min(secret.length - 1, text.length);
    while (keep > 0 && !secret.startsWith(text.slice(-keep))) keep--;
    const untouched = held === "" && keep === 0 && text === raw;
    held = text.slice(text.length - keep);
    return untouched ? chunk : Buffer.from(text.slice(0, text.length - keep), "latin1");
  };
}

function usageWatch(api: Api): { push(text: string): void; end(): Relayed } {
  let usage: Usage | undefined;
  let id: unknown, responseModel: unknown, finish: unknown;
  const documents = splitDocuments((json) => {
    // Most events are a few letters of text, and not worth parsing.
    if (!/"usage": ?\{|"(finish|stop)_reason": ?"/.test(json)) return;
    let event;
    try {
      event = JSON.parse(json);
    } catch {
      return;
    }
    const whole = event.response ?? event.message ?? event;
    const told = whole.usage ?? event.x_groq?.usage;
    usage = api === "anthropic" ? anthropicUsage(told, usage) : openAiUsage(told) ?? usage;
    id ??= whole.id;
    responseModel ??= whole.model;
    finish = whole.choices?.[0]?.finish_reason ?? whole.stop_reason ?? event.delta?.stop_reason ??
      (api === "responses" && usage ? whole.status ?? "completed" : finish);
  });
  const short = (value: unknown): string | undefined =>
    typeof value === "string" ? value.slice(0, 100) : undefined;
  return {
    push: documents.push,
    end() {
      const ended = documents.end();
      return {
        usage: ended || finish ? usage : undefined,
        id: short(id),
        responseModel: short(responseModel),
        finish: short(finish),
      };
    },
  };
}
