import { basename } from "node:path";
import { extensionsOf, HostError, messageOf, type OwnTool, type Syscall } from "../runtime/mod.ts";
import type { ProviderFactory } from "../syscalls/kit/context.ts";
import { authoringCalls } from "./authoring.ts";
import { toolSyscall } from "./call.ts";
import { pluginTools } from "./plugins.ts";
import { LIMITS } from "./protocol.ts";
import { Pool } from "./sandbox.ts";

export const wasmProvider: ProviderFactory = ({ run, settings, env }) => {
  const pool = new Pool(env);
  const built = new WeakMap<OwnTool, Syscall>();
  const plugins = (settings.plugins ?? []).flatMap((path) => {
    try {
      const { size, isFile } = Deno.statSync(path);
      if (!isFile || size > LIMITS.pluginBytes) {
        throw new Error(`it must be a file of at most ${LIMITS.pluginBytes} bytes`);
      }
      const bytes = Deno.readFileSync(path);
      return pluginTools(basename(path, ".wasm"), bytes).map((tool) =>
        toolSyscall(pool, tool, () => Promise.resolve(bytes))
      );
    } catch (error) {
      throw new HostError(
        "usage",
        `Cannot use the plug-in ${path}: ${
          error instanceof Deno.errors.NotFound ? "it does not exist" : messageOf(error)
        }.`,
      );
    }
  });
  return {
    syscalls: [...authoringCalls(pool), ...plugins],
    tools: ({ id }) =>
      extensionsOf(run, id).tools.map((tool) => {
        if (!built.has(tool)) {
          built.set(
            tool,
            toolSyscall(pool, tool, async () => (await run.state.payloads([tool.code]))[0]),
          );
        }
        return built.get(tool)!;
      }),
    close: () => pool.close(),
  };
};
