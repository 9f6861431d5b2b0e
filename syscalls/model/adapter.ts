/** What the three APIs have in common: each is an adapter from a transcript to a request, and back. */
import { sha256 } from "../../runtime/mod.ts";
import type {
  AssistantMessage,
  Finish,
  Message,
  ModelReply,
  ModelRequest,
  Usage,
} from "../../runtime/mod.ts";
import type { ResolvedProfile } from "./address.ts";
import { OUTPUT_FIELDS } from "./limits.ts";
import type { Api } from "./config.ts";

export type ToolMessage = Extract<Message, { role: "tool" }>;
export type Image = NonNullable<ToolMessage["images"]>[number];

/** What an adapter is built from. */
export interface Target {
  readonly profile: ResolvedProfile;
  readonly stream: boolean;
  /** Marks the signed parts of this profile's replies, so that no other is sent them. */
  readonly maker: string;
  /** A result as the endpoint takes it, which may be without its images. */
  shown(message: ToolMessage): { readonly text: string; readonly images: readonly Image[] };
}

export interface Adapter {
  readonly api: Api;
  /** The body holds until the next request of the same conversation. */
  encode(request: ModelRequest, outputTokens?: number): Encoded;
  reader(listener: Listener): Reader;
  /** Changes what the endpoint has just refused, and nothing else. Says whether anything changed. */
  adapt(reason: string, request: ModelRequest): boolean;
  /** Encodes all messages afresh the next time. */
  forget(): void;
}

export interface Encoded {
  readonly body: Uint8Array;
  readonly headers?: Readonly<Record<string, string>>;
}

export type Listener = Pick<ModelRequest, "onText" | "onReasoning">;

/** Puts one reply together from its JSON documents: the events of a stream, or one whole body. */
export interface Reader {
  /** Throws a {@link BadReply} for an error, and for what is not of this API. */
  absorb(json: string): void;
  readonly progress: Progress;
  reply(): ModelReply;
}

export interface Progress {
  /** `finishing` has its last word, but usage or more calls may follow. */
  stage: "waiting" | "begun" | "finishing" | "ended";
  id?: string;
  model?: string;
  /** In the provider's own words. */
  finish?: string;
  usage?: Usage;
}

/** The provider reported an error inside a reply, or sent something that is not one. */
export class BadReply extends Error {
  readonly body: unknown;
  constructor(message: string, body?: unknown) {
    super(message);
    this.body = body;
  }
}

/** A reply's `extra`: what only its maker can read, and must get back. */
export interface Signed<State = unknown> {
  readonly maker: string;
  readonly api: Api;
  readonly state: State;
}

export function stateOf<State>(
  { extra }: AssistantMessage,
  maker: string,
  api: Api,
): State | undefined {
  const signed = extra as Signed<State> | undefined;
  return signed?.maker === maker && signed.api === api ? signed.state : undefined;
}

/** Providers refuse a message with nothing in it. */
export const NO_REPLY = "[No reply.]";
export const NO_TEXT = "[No text.]";

/** Only the calls of a reply that is whole, or merely cut short, can be trusted to be as meant. */
export function keepsCalls(finish: Finish): boolean {
  return finish === "finished" || finish === "cut";
}

export function cutOff(name: string): string {
  return `${name} was not run: your reply was cut off in its arguments. Make a smaller call.`;
}

export function isObject(json: string): boolean {
  try {
    return json.trimStart().startsWith("{") && Boolean(JSON.parse(json));
  } catch {
    return false;
  }
}

/** A name that a model made up goes back in a form that passes. */
export function wireName(name: string): string {
  return name.replace(/[^\w-]/g, "_").slice(0, 64) || "unnamed";
}

/** An id from another provider may not pass here. Nine letters and digits pass everywhere. */
export function wireId(id: string, allowed: RegExp): string {
  return allowed.test(id) ? id : sha256(id).slice(0, 9);
}

/** A profile's parameters without a reply's limit, which a budget may have lowered. */
export function parametersOf({ parameters = {} }: ResolvedProfile): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(parameters).filter(([name]) => !OUTPUT_FIELDS.includes(name)),
  );
}

/**
 * Hands out a reply's text in the pieces that it came in. Compaction may have changed the text, so
 * the last piece takes all that is left.
 */
export function splitText(text: string, lengths: readonly number[]): string[] {
  let at = 0;
  return lengths.map((length, i) =>
    i === lengths.length - 1 ? text.slice(at) : text.slice(at, at += length)
  );
}
