/** Each API's count of tokens, in the kernel's terms. A count that makes no sense is no count. */
import type { Usage } from "../../runtime/mod.ts";

function count(value: unknown): number {
  return typeof value === "number" && Number.isFinite(value) && value > 0 ? Math.ceil(value) : 0;
}

/** Chat Completions and Responses count cached tokens as a part of the input. */
export function openAiUsage(usage: unknown): Usage | undefined {
  const told = Object(usage);
  const input = count(told.prompt_tokens ?? told.input_tokens);
  const total = count(told.total_tokens);
  if (!input && !total) return undefined;
  const details = Object(told.prompt_tokens_details ?? told.input_tokens_details);
  const cached = details.cached_tokens ?? told.prompt_cache_hit_tokens ?? told.cached_tokens;
  return {
    input,
    // Some count reasoning in the total only.
    output: Math.max(count(told.completion_tokens ?? told.output_tokens), total - input),
    cached: Math.min(input, count(cached)) || undefined,
    cacheWritten: Math.min(input, count(details.cache_write_tokens)) || undefined,
  };
}

/** Messages counts them beside the input. A stream gives running totals, and may leave some out. */
export function anthropicUsage(usage: unknown, earlier?: Usage): Usage | undefined {
  const told = Object(usage);
  const { input = 0, output = 0, cached: wasRead = 0, cacheWritten: wasWritten = 0 } = earlier ??
    {};
  const cached = count(told.cache_read_input_tokens) || wasRead;
  const cacheWritten = count(told.cache_creation_input_tokens) || wasWritten;
  const fresh = count(told.input_tokens) || input - wasRead - wasWritten;
  if (fresh + cached + cacheWritten === 0) return undefined;
  return {
    input: fresh + cached + cacheWritten,
    output: count(told.output_tokens) || output,
    cached: cached || undefined,
    cacheWritten: cacheWritten || undefined,
  };
}
