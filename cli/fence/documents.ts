import { type Policy, policySchema } from "../../runtime/authority/policy.ts";
import { type Config, readConfigFile } from "../../syscalls/config.ts";
import { readDocument } from "../../syscalls/documents.ts";
import type { McpServerConfig } from "../../syscalls/mcp/config.ts";
import { readServers } from "../../syscalls/mcp/servers.ts";
import type { Launch } from "../../syscalls/setup.ts";

export async function readHostFiles(
  launch: Launch,
  policyFile: string | undefined,
  configFile: string,
): Promise<{ config?: Config; servers?: McpServerConfig[]; policy?: Policy }> {
  const config = await readConfigFile(configFile, launch.config !== undefined);
  return {
    config,
    servers: [...(await readServers(config, launch.mcpConfigs)).values()],
    policy: policyFile === undefined
      ? undefined
      : await readDocument(policyFile, policySchema, "policy"),
  };
}
