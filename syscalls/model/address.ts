import type { Env } from "../kit/places.ts";
import type { RunSettings } from "../kit/context.ts";

export function defaultBaseUrl(settings: RunSettings, env: Env): string {
  return env("OPENAI_BASE_URL") ?? settings.baseUrl ?? "https://api.openai.com/v1";
}
