/** A failure in words: what happened, the provider's reason, and what would mend it. */
import type { Env } from "../kit/places.ts";
import type { ResolvedProfile } from "./address.ts";
import type { Failure } from "./failure.ts";
import { certificateAdvice } from "./network.ts";

export function describeFailure(
  { baseUrl }: ResolvedProfile,
  { status, reason, kind }: Failure,
): string {
  const { origin, pathname } = new URL(baseUrl);
  const what = status ? `answered ${status}` : "failed";
  const place = origin + pathname.replace(/\/$/, "");
  return `The model at ${place} ${kind === "unreachable" ? "cannot be reached" : what}: ${reason}`;
}

export function adviceFor(profile: ResolvedProfile, failure: Failure, env: Env): string {
  const { status, kind, reason, code, waitMs = 0 } = failure;
  const address = profile.addressEnv ?? "the profile's baseUrl";
  if (kind === "unreachable" && /certificate/i.test(reason)) return certificateAdvice(env);
  if (kind === "unreachable") return `Check that it is up, and ${address}.`;
  if (status === 401 || status === 403 || /api.?key/i.test(reason) && status === 400) {
    if (profile.apiKeyEnv) return `Check the key in ${profile.apiKeyEnv}.`;
    return profile.preset === "ollama"
      ? "It was sent no key. Set OLLAMA_API_KEY."
      : "It was sent no key. Name the variable that holds one in the profile's apiKeyEnv.";
  }
  if (status && status >= 300 && status < 400) {
    return `libos follows no redirect. Put the new address in ${address}.`;
  }
  if (/model_not_found/.test(code ?? "") || status === 404 && /\bmodel\b/i.test(reason)) {
    const pull = profile.preset === "ollama" ? `, or run "ollama pull ${profile.model}"` : "";
    return `Check the model's name, "${profile.model}"${pull}.`;
  }
  if (status === 404) {
    const ending = profile.api === "anthropic" ? "" : ": most end in /v1";
    return `Check the model's name, and the address in ${address}${ending}.`;
  }
  if (/tools/i.test(reason) && /too (long|many)|maximum|at most/i.test(reason)) {
    return "Offer it fewer Tools: leave out an MCP server, or pass --deny-mcp or --deny-tool.";
  }
  if (/not support tools|--jinja|enable-auto-tool-choice/i.test(reason)) {
    return "libos needs a model and a server that take Tool calls.";
  }
  return waitMs > 60_000 ? `It asks to wait for ${Math.ceil(waitMs / 60_000)} minutes.` : "";
}

export function truncationWarning({ model, name }: ResolvedProfile, tokens: number): string {
  const setting = name === "default" ? "LIBOS_CONTEXT_TOKENS" : "the profile's contextTokens";
  return `The server of ${model} reads only about ${tokens} tokens of each request, and drops the rest. ` +
    `Give it a larger context (Ollama: OLLAMA_CONTEXT_LENGTH or num_ctx), and set ${setting} to the same.`;
}

/** Some providers quote the key in an error. */
export function withoutKey(text: string, key: string | undefined): string {
  return key && key.length >= 8 ? text.replaceAll(key, "[key]") : text;
}
