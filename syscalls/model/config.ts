import { z } from "zod";

/** An OpenAI-compatible endpoint and one of its models. */
export interface ModelProfile {
  readonly baseUrl: string;
  readonly model: string;
  /** The variable that holds the key. Without it, none is sent. */
  readonly apiKeyEnv?: string;
  /** @default {128000} */
  readonly contextTokens?: number;
  /** What one reply may take of the context and the budget. @default {8192} */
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

export const modelProfileSchema: z.ZodType<ModelProfile> = z.strictObject({
  baseUrl: httpUrl,
  model: z.string().min(1),
  apiKeyEnv: envName.optional(),
  contextTokens: z.number().int().min(256).optional(),
  outputTokens: z.number().int().min(16).optional(),
  images: z.boolean().optional(),
  parameters: z.record(z.string(), z.unknown()).optional(),
});
