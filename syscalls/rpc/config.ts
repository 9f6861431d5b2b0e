import { z } from "zod";

export type RpcEndpoint = Readonly<Record<string, unknown>>;

export const rpcEndpointSchema: z.ZodType<RpcEndpoint> = z.record(z.string(), z.unknown());
