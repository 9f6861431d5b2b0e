import { z } from "zod";
import { httpUrl } from "../model/config.ts";

export interface RpcMethod {
  /** Whether it changes nothing, so that a lost reply needs no person. @default {false} */
  readonly readOnly?: boolean;
  readonly description?: string;
  /** A JSON Schema for its parameters. */
  readonly params?: Readonly<Record<string, unknown>>;
  /** The name of a parameter that gets the idempotency key, which always goes in a header too. */
  readonly idempotencyParam?: string;
}

export interface RpcEndpoint {
  readonly url: string;
  /** Values may refer to variables, as `${TOKEN}`. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly methods: Readonly<Record<string, RpcMethod>>;
  /** A method that is given `{ idempotencyKey }` after a crash, and says what became of that call. */
  readonly receipt?: string;
  /** @default {60000} */
  readonly timeoutMs?: number;
}

const method = z.strictObject({
  readOnly: z.boolean().optional(),
  description: z.string().optional(),
  params: z.record(z.string(), z.unknown()).optional(),
  idempotencyParam: z.string().optional(),
});

export const rpcEndpointSchema: z.ZodType<RpcEndpoint> = z.strictObject({
  url: httpUrl,
  headers: z.record(z.string(), z.string()).optional(),
  methods: z.record(z.string().min(1), method.nullable().transform((given) => given ?? {})),
  receipt: z.string().optional(),
  timeoutMs: z.number().int().positive().optional(),
});
