/** An operation in the words of OpenTelemetry's GenAI conventions. */
import type { Attributes } from "@opentelemetry/api";
import { type Explained, MODEL_CALL } from "../../runtime/mod.ts";

/** The conventions' names for providers, by a preset's name or the end of a host's. */
const PROVIDERS: Record<string, string> = {
  anthropic: "anthropic",
  openai: "openai",
  gemini: "gcp.gemini",
  openrouter: "openrouter",
  ollama: "ollama",
  "openai.azure.com": "azure.ai.openai",
  "generativelanguage.googleapis.com": "gcp.gemini",
  "api.deepseek.com": "deepseek",
  "api.groq.com": "groq",
  "api.mistral.ai": "mistral_ai",
  "api.x.ai": "x_ai",
};

export function describeOperation(operation: Explained): { name: string; attributes: Attributes } {
  const { id, tool, process, decision, outcome, code, notes, sinks, used } = operation;
  const own = {
    "libos.operation.id": id,
    "libos.process": process,
    "libos.decision": decision,
    "libos.outcome": outcome ?? undefined,
    "error.type": code,
  };
  if (tool !== MODEL_CALL) {
    const attributes = {
      ...own,
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": tool,
      "gen_ai.tool.type": "function",
      "gen_ai.tool.call.id": id,
    };
    return { name: `execute_tool ${tool}`, attributes };
  }
  const attempt = Object(notes.findLast(({ topic }) => topic === "attempt")?.detail);
  const { usage, finish, model = sinks?.[0] } = attempt;
  const server = URL.parse(attempt.server ?? "");
  const attributes = {
    ...own,
    "gen_ai.operation.name": "chat",
    "gen_ai.provider.name": providerOf(attempt.provider ?? server?.hostname ?? "", attempt.api),
    "gen_ai.request.model": model,
    "gen_ai.request.max_tokens": attempt.outputTokens,
    "gen_ai.response.id": attempt.id,
    "gen_ai.response.model": attempt.responseModel,
    "gen_ai.response.finish_reasons": finish && [finish],
    "gen_ai.usage.input_tokens": usage?.input,
    "gen_ai.usage.output_tokens": usage?.output,
    "gen_ai.usage.cache_read.input_tokens": usage?.cached,
    "gen_ai.usage.cache_creation.input_tokens": usage?.cacheWritten,
    "server.address": server?.hostname.replace(/^\[|\]$/g, ""),
    "server.port": server
      ? Number(server.port || (server.protocol === "https:" ? 443 : 80))
      : undefined,
    // The conventions have no name for it yet. In US dollars.
    "libos.cost": used?.cost,
  };
  return { name: `chat ${model}`, attributes };
}

/** An endpoint that is not known goes by the provider whose API it speaks. */
function providerOf(place: string, api?: string): string {
  const known = Object.keys(PROVIDERS).find((name) => place === name || place.endsWith(`.${name}`));
  if (known) return PROVIDERS[known];
  return api === "anthropic" ? "anthropic" : "openai";
}
