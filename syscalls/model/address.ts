import type { Env } from "../places.ts";
import type { Launch } from "../setup.ts";

export function defaultBaseUrl(launch: Launch, env: Env): string {
  return env("OPENAI_BASE_URL") ?? launch.baseUrl ?? "https://api.openai.com/v1";
}
