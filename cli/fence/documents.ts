import { type Policy, policySchema } from "../../runtime/authority/policy.ts";
import { readConfigFile } from "../../host/config.ts";
import type { Config } from "../../syscalls/kit/config.ts";
import { readDocument } from "../../syscalls/kit/documents.ts";
import { processEnv } from "../../syscalls/kit/places.ts";
import type { McpServerConfig } from "../../syscalls/mcp/config.ts";
import { readServers, serverReads } from "../../syscalls/mcp/servers.ts";
import type { RunSettings } from "../../syscalls/kit/context.ts";

export async function readHostFiles(
  settings: RunSettings,
  policyFile: string | undefined,
  configFile: string,
  workspace: string,
): Promise<{ config?: Config; servers?: McpServerConfig[]; reads?: string[]; policy?: Policy }> {
  const config = await readConfigFile(configFile, settings.config !== undefined);
  const servers = [...(await readServers(config, settings.mcpConfigs, workspace)).values()];
  return {
    config,
    servers,
    reads: serverReads(servers, processEnv, workspace),
    policy: policyFile === undefined
      ? undefined
      : await readDocument(policyFile, policySchema, "policy"),
  };
}
