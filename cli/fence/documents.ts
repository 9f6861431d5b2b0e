import { type Policy, policySchema } from "../../runtime/authority/policy.ts";
import { readConfigFile } from "../../host/config.ts";
import type { Config } from "../../syscalls/kit/config.ts";
import { readDocument } from "../../syscalls/kit/documents.ts";
import type { McpServerConfig } from "../../syscalls/mcp/config.ts";
import { readServers } from "../../syscalls/mcp/servers.ts";
import type { RunSettings } from "../../syscalls/kit/context.ts";

export async function readHostFiles(
  settings: RunSettings,
  policyFile: string | undefined,
  configFile: string,
  _workspace: string,
): Promise<{ config?: Config; servers?: McpServerConfig[]; policy?: Policy }> {
  const config = await readConfigFile(configFile, settings.config !== undefined);
  return {
    config,
    servers: [...(await readServers(config, settings.mcpConfigs)).values()],
    policy: policyFile === undefined
      ? undefined
      : await readDocument(policyFile, policySchema, "policy"),
  };
}
