import type { SinkRule, Status } from "../../runtime/mod.ts";
import type { McpServerConfig } from "../mcp/config.ts";
import type { ModelProfile } from "../model/config.ts";
import type { ModuleConfig } from "../modules/config.ts";
import type { RpcEndpoint } from "../rpc/config.ts";
import type { SemanticConfig } from "../semantic/config.ts";
import type { SandboxConfig } from "../shell/config.ts";

/** What exists on this Host: the contents of a config file. It grants no right. */
export interface Config {
  readonly version?: 1;
  readonly models?: Readonly<Record<string, ModelProfile>>;
  readonly mcpServers?: Readonly<Record<string, McpServerConfig>>;
  readonly rpc?: Readonly<Record<string, RpcEndpoint>>;
  readonly sinks?: readonly SinkRule[];
  readonly sandbox?: SandboxConfig;
  readonly modules?: readonly ModuleConfig[];
  readonly semantic?: SemanticConfig;
  /** The most that all runs of the store may spend on models in a day (UTC), in US dollars. */
  readonly dailyCost?: number;
  readonly notify?: readonly NotifyHook[];
}

/** Who is told of a run. It has a `command` or a `url`. */
export interface NotifyHook {
  /** A program and its arguments. It gets the notice on stdin. */
  readonly command?: readonly string[];
  /** More variables for the command. Their values may hold `${VAR}`. */
  readonly env?: Readonly<Record<string, string>>;
  /** Gets the notice by POST. This and the `headers` may hold `${VAR}`. */
  readonly url?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** @default when it waits, needs attention or ends */
  readonly on?: readonly Status[];
  /** @default {5000} */
  readonly timeoutMs?: number;
}
