import { z } from "zod";

/** Chat Completions, OpenAI Responses, or Anthropic Messages. */
export type Api = "chat" | "responses" | "anthropic";

/** An endpoint and one of its models. */
export interface ModelProfile {
  /** @default {"chat"} */
  readonly api?: Api;
  /** @default the address of the provider that `api` or a prefix of `model` names */
  readonly baseUrl?: string;
  readonly model: string;
  /** The variable that holds the key. @default none with a `baseUrl`, else the provider's usual one */
  readonly apiKeyEnv?: string;
  /** How hard the model thinks. @default the model's own choice */
  readonly reasoning?: "none" | "low" | "medium" | "high";
  /** In US dollars a million tokens. @default from the bundled table, if that knows the model */
  readonly price?: {
    readonly input: number;
    readonly output: number;
    readonly cacheRead?: number;
    readonly cacheWrite?: number;
  };
  /** @default from the bundled table or the endpoint, else 128000 */
  readonly contextTokens?: number;
  /** What one reply may take of the context and the budget. @default 8192, or 32000 for a large model */
  readonly outputTokens?: number;
  /** Whether it takes images. @default found out by trying */
  readonly images?: boolean;
  /** More fields for each request, such as `temperature`. */
  readonly parameters?: Readonly<Record<string, unknown>>;
}

export const httpUrl: z.ZodType<string> = z.string().refine(
  (text) => /^https?:$/.test(URL.parse(text)?.protocol ?? ""),
  "expected an address that starts with http:// or https://",
);

const envName: z.ZodType<string> = z.string().regex(
  /^[A-Za-z_]\w*$/,
  "expected the name of an environment variable",
);

const dollars = z.number("expected a number: US dollars a million tokens, such as 3.75")
  .nonnegative();

export const modelProfileSchema: z.ZodType<ModelProfile> = z.strictObject({
  api: z.enum(["chat", "responses", "anthropic"]).optional(),
  baseUrl: httpUrl.optional(),
  model: z.string().min(1),
  apiKeyEnv: envName.optional(),
  reasoning: z.enum(["none", "low", "medium", "high"]).optional(),
  price: z.strictObject({
    input: dollars,
    output: dollars,
    cacheRead: dollars.optional(),
    cacheWrite: dollars.optional(),
  }).optional(),
  contextTokens: z.number().int().min(256).optional(),
  outputTokens: z.number().int().min(16).optional(),
  images: z.boolean().optional(),
  parameters: z.record(z.string(), z.unknown()).optional(),
});
