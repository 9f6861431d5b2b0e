/** Each registered method of a JSON-RPC endpoint is a Tool, `ENDPOINT__METHOD`. */
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  digestOf,
  type Receipt,
  type Sink,
  type Syscall,
} from "../../runtime/mod.ts";
import { checkArguments, type JsonObject } from "../kit/json-schema.ts";
import { toolName } from "../kit/names.ts";
import type { ProviderContext, ProviderFactory } from "../kit/context.ts";
import { inputFor } from "./arguments.ts";
import { exchange } from "./client.ts";
import type { RpcEndpoint } from "./config.ts";
import { doneButUnseen, pastBudget, sizeOf, takeBytes, takeError, takeReply } from "./traffic.ts";

export const rpcProvider: ProviderFactory = (context) => {
  const endpoints = Object.entries(context.config.rpc ?? {});
  return {
    syscalls: endpoints.flatMap(([name, endpoint]) =>
      Object.keys(endpoint.methods).map((method) => rpcMethod(context, name, endpoint, method))
    ),
    // A method that is not registered is denied like any other before it is found missing.
    resolve(tool) {
      const [name, endpoint] = endpoints.find(([name]) => tool.startsWith(`${name}__`)) ?? [];
      return name && /^[\w-]{1,64}$/.test(tool)
        ? rpcMethod(context, name, endpoint!, tool.slice(name.length + 2))
        : undefined;
    },
  };
};

function rpcSink(name: string, method: string, { url }: RpcEndpoint): Sink {
  return { name: `rpc:${name}/${method}`, identity: digestOf(url) };
}

const receiptSchema = z.union([
  z.object({ outcome: z.literal("committed"), result: z.unknown().optional() }),
  z.object({
    outcome: z.literal("failed"),
    message: z.string().default("the endpoint says that it failed"),
  }),
  z.object({ outcome: z.literal("not_started") }),
]);

function rpcMethod(
  { env }: ProviderContext,
  name: string,
  endpoint: RpcEndpoint,
  method: string,
): Syscall {
  const known = Object.hasOwn(endpoint.methods, method) ? endpoint.methods[method] : undefined;
  const sink = rpcSink(name, method, endpoint);

  async function receiptOf(operation: string): Promise<Receipt> {
    if (!endpoint.receipt) return { outcome: "unknown" };
    const asked = exchange(endpoint, env, {
      id: `${operation}-receipt`,
      method: endpoint.receipt,
      params: { idempotencyKey: operation },
    });
    return await asked.then((result) => receiptSchema.parse(result)).catch(() => ({
      outcome: "unknown" as const,
    }));
  }

  /** The request may still be on its way, so only a receipt of its end counts here. */
  async function resultAfter(error: unknown, operation: string): Promise<unknown> {
    if (known?.readOnly || !(error instanceof CallError) || error.outcome !== "unknown") {
      throw error;
    }
    const receipt = await receiptOf(operation);
    if (receipt.outcome === "committed") return receipt.result ?? null;
    throw receipt.outcome === "failed" ? new CallError("failed", receipt.message) : error;
  }

  return defineKernelSyscall<JsonObject, unknown, undefined, string>({
    name: toolName(name, method),
    description: known?.description ??
      `Call the method ${method} of ${name}. The arguments are its parameters.`,
    input: inputFor(known?.params),
    inputSchema: known?.params ?? { type: "object", additionalProperties: true },
    mutates: !known?.readOnly,
    shownFor: { resource: sink.name, right: "use" },
    plan: (params) => ({
      needs: [{ resource: sink.name, right: "use" }],
      sinks: [sink],
      envelope: { netBytes: sizeOf(params) },
    }),
    inspect(params) {
      if (!known) throw new CallError("not_found", `${name} has no registered method ${method}`);
      checkArguments(known.params, params);
      return { version: sink.identity };
    },
    prepare: () => sink.identity!,
    async perform(given, operation) {
      const { id, signal } = operation;
      const params = known?.idempotencyParam ? { ...given, [known.idempotencyParam]: id } : given;
      takeBytes(operation, sizeOf(given));
      const result = await exchange(endpoint, env, { id, method, params, signal })
        .catch((error) => resultAfter(error, id))
        .catch((error) => Promise.reject(takeError(operation, error)));
      const bytes = sizeOf(result);
      if (takeReply(operation, bytes)) return result;
      if (known?.readOnly) throw pastBudget(bytes);
      return doneButUnseen(bytes);
    },
    // Another address knows nothing of a call that went to this one.
    reconcile: ({ operation, note }) =>
      note === sink.identity ? receiptOf(operation) : Promise.resolve({ outcome: "unknown" }),
  });
}
