import { wasmProvider } from "../wasm-tools/provider.ts";
import { gitProvider } from "../syscalls/git/provider.ts";
import { imagesProvider } from "../syscalls/images/provider.ts";
import { memoryProvider } from "../syscalls/memory/provider.ts";
import { modulesProvider } from "../syscalls/modules/provider.ts";
import { processProvider } from "../syscalls/process/provider.ts";
import { rpcProvider } from "../syscalls/rpc/provider.ts";
import type { ProviderFactory } from "../syscalls/kit/context.ts";
import { webProvider } from "../syscalls/web/provider.ts";
import { wrapProvider } from "../syscalls/wrap/provider.ts";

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
  wrapProvider,
];
