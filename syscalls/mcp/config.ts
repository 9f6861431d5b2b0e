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
  /** `sse` picks the older HTTP transport. */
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
  /** For one call. @default {120000} */
  readonly timeoutMs?: number;
  /** @default {15000} */
  readonly startTimeoutMs?: number;
}

const texts = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean()]).transform(String),
);
const ms = z.number().int().positive().max(2 ** 31 - 1).optional();
const shape = {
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
  timeoutMs: ms,
  startTimeoutMs: ms,
};
const hasOneWay = ({ command, url }: McpServerConfig): boolean =>
  (command === undefined) !== (url === undefined);
const ONE_WAY = "a server has either a command or a url";

export const mcpServerSchema: z.ZodType<McpServerConfig> = z.strictObject(shape).refine(
  hasOneWay,
  ONE_WAY,
);

const foreignServers = z.record(
  z.string(),
  z.object({
    ...shape,
    serverUrl: z.string().optional(),
    httpUrl: z.string().optional(),
    disabled: z.boolean().optional(),
  })
    .transform(({ serverUrl, httpUrl, ...server }) => ({
      ...server,
      url: server.url ?? serverUrl ?? httpUrl,
    }))
    .refine((server) => server.disabled || hasOneWay(server), ONE_WAY),
).optional();

/** Another tool's file, whose other keys are that tool's business. */
export const foreignFileSchema: z.ZodType<
  Record<string, McpServerConfig & { disabled?: boolean }>
> = z
  .object({ mcpServers: foreignServers, servers: foreignServers })
  .refine((file) => file.mcpServers ?? file.servers, 'expected "mcpServers" or "servers"')
  .transform((file) => ({ ...file.servers, ...file.mcpServers }));
