import { basename } from "node:path";
import { HostError, messageOf } from "../runtime/errors.ts";
import type { Syscall } from "../runtime/operation/syscall.ts";
import { belongingsOf, type OwnTool } from "../runtime/process/belongings.ts";
import type { ProviderFactory } from "../syscalls/setup.ts";
import { authoringCalls } from "./authoring.ts";
import { toolSyscall } from "./call.ts";
import { pluginTools } from "./plugins.ts";
import { LIMITS } from "./protocol.ts";
import { Pool } from "./sandbox.ts";

export const wasmProvider: ProviderFactory = ({ run, launch, env }) => {
  const pool = new Pool(env);
  const built = new WeakMap<OwnTool, Syscall>();
  const plugins = (launch.plugins ?? []).flatMap((path) => {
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
      belongingsOf(run, id).tools.map((tool) => {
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
