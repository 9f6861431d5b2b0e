/** The settings with which well-known agents use libos's endpoint, and call no other host unasked. */
import { basename, dirname } from "node:path";
import { quote } from "../shell/programs.ts";

interface Settings {
  /** By path in the home: what a file starts as. From then on it is the program's. */
  readonly files?: Readonly<Record<string, string>>;
  readonly env?: Readonly<Record<string, string>>;
  /** Hosts that it calls at each start, whatever its settings say. That one call never asks. */
  readonly startCalls?: readonly string[];
}

type SettingsOf = (origin: string, workspace: string) => Settings;

const KNOWN = new Map<string, SettingsOf>([["codex", codex], ["pi", pi], ["claude", claude]]);

/** `origin` is the endpoint's. The script runs in the sandbox, since the home may hold links. */
export function settingsFor(
  program: string,
  origin: string,
  workspace: string,
): Omit<Settings, "files"> & { readonly script: string } {
  const { files = {}, ...rest } = KNOWN.get(basename(program))?.(origin, workspace) ?? {};
  const lines = Object.entries(files).map(([path, text]) =>
    `[ -e ~/${path} ] || { mkdir -p ~/${dirname(path)} && printf %s ${quote(text)} >~/${path}; }`
  );
  return { script: lines.join("\n"), ...rest };
}

/** Its own sandbox cannot start inside ours, and its web search runs at the provider. */
function codex(origin: string, workspace: string): Settings {
  const config = `model_provider = "libos"
sandbox_mode = "danger-full-access"
approval_policy = "never"
web_search = "disabled"
check_for_update_on_startup = false

[analytics]
enabled = false

[features]
plugins = false

[model_providers.libos]
name = "libos"
base_url = "${origin}/v1"
env_key = "OPENAI_API_KEY"

[projects.${JSON.stringify(workspace)}]
trust_level = "trusted"
`;
  return { files: { ".codex/config.toml": config }, startCalls: ["raw.githubusercontent.com"] };
}

function pi(origin: string): Settings {
  const providers = { openai: { baseUrl: `${origin}/v1` }, anthropic: { baseUrl: origin } };
  return {
    files: { ".pi/agent/models.json": JSON.stringify({ providers }, null, 2) },
    env: { PI_OFFLINE: "1" },
  };
}

function claude(): Settings {
  return {
    files: { ".claude.json": JSON.stringify({ hasCompletedOnboarding: true }) },
    env: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1", IS_SANDBOX: "1" },
  };
}
