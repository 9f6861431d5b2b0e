import { skillsProvider } from "../skills/provider.ts";
import { wasmProvider } from "../wasm-tools/provider.ts";
import { clockProvider } from "./clock.ts";
import { filesProvider } from "./files/provider.ts";
import { gitProvider } from "./git/provider.ts";
import { humanProvider } from "./human.ts";
import { imagesProvider } from "./images/provider.ts";
import { instructionsProvider } from "./instructions.ts";
import { mcpProvider } from "./mcp/provider.ts";
import { memoryProvider } from "./memory/provider.ts";
import { modulesProvider } from "./modules/provider.ts";
import { processProvider } from "./process/provider.ts";
import { rpcProvider } from "./rpc/provider.ts";
import { semanticProvider } from "./semantic/provider.ts";
import type { ProviderFactory } from "./setup.ts";
import { shellProvider } from "./shell/provider.ts";
import { telemetryProvider } from "./telemetry/provider.ts";
import { webProvider } from "./web/provider.ts";

/** The providers of every run. Tools are listed, and the system prompt is joined, in this order. */
export const STANDARD_PROVIDERS: readonly ProviderFactory[] = [
  instructionsProvider,
  filesProvider,
  shellProvider,
  humanProvider,
  clockProvider,
  gitProvider,
  webProvider,
  rpcProvider,
  processProvider,
  memoryProvider,
  imagesProvider,
  modulesProvider,
  mcpProvider,
  wasmProvider,
  skillsProvider,
  semanticProvider,
  telemetryProvider,
];
