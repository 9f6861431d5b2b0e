/** A model's limits: as its profile states them, else from the table, and then as its endpoint tells. */
import type { ModelLimits } from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";
import type { ResolvedProfile } from "./address.ts";
import type { Catalog } from "./catalog.ts";

const CONTEXT_TOKENS = 128_000;
/** For the models of these families that the table has no size for. */
const FAMILY_CONTEXTS = [
  { name: /claude-/, tokens: 200_000 },
  { name: /gemini-(2\.5|[3-9])(?!.*(image|tts))/, tokens: 1_000_000 },
];
const OUTPUT_TOKENS = 8192;
/** Reasoning counts as output, so models that reason need more. */
const LARGE_OUTPUT_TOKENS = 32_000;
const LARGE_OUTPUT =
  /(^|\/)(claude-(?![123]-|2\.)|gpt-([5-9]|\d\d)(?!.*chat)|o\d|gemini-(2\.5|[3-9]))/;

/** The names that the three APIs have for a reply's limit. */
export const OUTPUT_FIELDS = ["max_tokens", "max_completion_tokens", "max_output_tokens"];

export class Limits {
  /** What the profile says that a reply may take, in a field of its own or among its parameters. */
  readonly statedOutput?: number;
  readonly #statedContext?: number;
  readonly #model: string;
  readonly #catalog: Catalog;
  #context?: number;
  #output = Infinity;

  constructor(profile: ResolvedProfile, catalog: Catalog, env: Env) {
    const given = OUTPUT_FIELDS.map((field) => profile.parameters?.[field]);
    const ollama = profile.preset === "ollama" ? Number(env("OLLAMA_CONTEXT_LENGTH")) : 0;
    this.statedOutput = [...given, profile.outputTokens].find(isCount);
    this.#statedContext = [profile.contextTokens, ollama].find(isCount);
    this.#model = profile.model;
    this.#catalog = catalog;
  }

  async current(): Promise<ModelLimits> {
    const assumed = FAMILY_CONTEXTS.find(({ name }) => name.test(this.#model))?.tokens ??
      CONTEXT_TOKENS;
    const contextTokens = Math.min(
      this.#statedContext ?? this.#context ?? (await this.#catalog())?.contextTokens ?? assumed,
      this.#context ?? Infinity,
    );
    const usual = LARGE_OUTPUT.test(this.#model) ? LARGE_OUTPUT_TOKENS : OUTPUT_TOKENS;
    const output = this.statedOutput ?? Math.min(usual, Math.floor(contextTokens / 4));
    // Servers count the reply's limit against the context, and the request needs room too.
    const most = Math.min(this.#output, Math.floor((this.#context ?? Infinity) / 2));
    return { contextTokens, outputTokens: Math.min(output, most) };
  }

  /** Whether nothing has said how large the context is. */
  async isAssumed(): Promise<boolean> {
    return !(this.#statedContext ?? this.#context ?? (await this.#catalog())?.contextTokens);
  }

  learn({ contextTokens, outputTokens }: Partial<ModelLimits>): void {
    if (isCount(contextTokens) && contextTokens >= 256) this.#context = contextTokens;
    if (isCount(outputTokens)) this.#output = outputTokens;
  }
}

function isCount(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) > 0;
}

/** The limits in an endpoint's list of models, under the names that the common servers give them. */
export function limitsInList(list: unknown, model: string): Partial<ModelLimits> {
  const { data } = Object(list);
  const entry = Object(Array.isArray(data) && data.find((one) => one?.id === model));
  return {
    contextTokens: entry.max_input_tokens ?? entry.context_length ?? entry.context_window ??
      entry.max_context_length ?? entry.max_model_len,
    outputTokens: entry.max_tokens ?? entry.max_completion_tokens ??
      entry.top_provider?.max_completion_tokens,
  };
}
