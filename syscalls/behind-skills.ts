import { wasmProvider } from "../wasm-tools/provider.ts";
import { gitProvider } from "./git/provider.ts";
import { imagesProvider } from "./images/provider.ts";
import { memoryProvider } from "./memory/provider.ts";
import { modulesProvider } from "./modules/provider.ts";
import { processProvider } from "./process/provider.ts";
import { rpcProvider } from "./rpc/provider.ts";
import type { ProviderFactory } from "./setup.ts";
import { webProvider } from "./web/provider.ts";

/** The providers that a plain run needs only once its model reaches past the everyday Tools. */
export const PROVIDERS: readonly ProviderFactory[] = [
  gitProvider,
  webProvider,
  rpcProvider,
  processProvider,
  memoryProvider,
  imagesProvider,
  modulesProvider,
  wasmProvider,
];
