import { z } from "zod";

/** One MCP server: a `command` that speaks on stdio, or a `url`. Text may refer to `${VARIABLES}`. */
export interface McpServerConfig {
  readonly command?: string;
  readonly args?: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  /** @default the workspace */
  readonly cwd?: string;
  readonly url?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** `http`, or `sse` for the older transport. @default whichever the server speaks */
  readonly type?: string;
  /** For `libos mcp login`, where the server does not register clients by itself. */
  readonly oauth?: {
    readonly clientId?: string;
    readonly clientSecret?: string;
    readonly clientMetadataUrl?: string;
    readonly scope?: string;
    readonly callbackPort?: number;
  };
  /** The Tools that the Host knows to change nothing. A server's own hints do not count. */
  readonly readOnly?: readonly string[];
  /** Only these Tools exist, less those of `excludeTools`. A name may have stars. */
  readonly includeTools?: readonly string[];
  readonly excludeTools?: readonly string[];
  /** How long a call may go without an answer or a report of progress. @default {120000} */
  readonly timeoutMs?: number;
  /** @default {15000} */
  readonly startTimeoutMs?: number;
}

/** A server from any source: the config, another tool's file, or an editor. */
export interface ServerSpec extends McpServerConfig {
  /** A file of `NAME=value` lines, which `env` overrides. */
  readonly envFile?: string;
  /** Says that its text refers to no variables. */
  readonly literal?: boolean;
  /** More of `env` and `headers`, which always refers to variables. What comes out empty is left out. */
  readonly forwarded?: Pick<McpServerConfig, "env" | "headers">;
}

export const texts = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean()]).transform(String),
);
const ms = z.number().int().positive().max(2 ** 31 - 1).optional();
export const serverShape = {
  command: z.string().min(1).optional(),
  args: z.array(z.union([z.string(), z.number()]).transform(String)).optional(),
  env: texts.optional(),
  cwd: z.string().optional(),
  url: z.string().min(1).optional(),
  headers: texts.optional(),
  type: z.string().optional(),
  oauth: z.object({
    clientId: z.string(),
    clientSecret: z.string(),
    clientMetadataUrl: z.string(),
    scope: z.string(),
    callbackPort: z.number(),
  }).partial().optional(),
  readOnly: z.array(z.string()).optional(),
  includeTools: z.array(z.string()).optional(),
  excludeTools: z.array(z.string()).optional(),
  timeoutMs: ms,
  startTimeoutMs: ms,
};
export const hasOneWay = ({ command, url }: McpServerConfig): boolean =>
  (command === undefined) !== (url === undefined);
export const ONE_WAY = "a server has either a command or a url";

export const mcpServerSchema: z.ZodType<McpServerConfig> = z.strictObject(serverShape).refine(
  hasOneWay,
  ONE_WAY,
);
