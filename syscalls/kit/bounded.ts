import process from "node:process";
import type { Script } from "node:vm";
import { CallError } from "../../runtime/errors.ts";

let stage: { script: Script; context: { work?: () => unknown } } | undefined;

/**
 * Runs synchronous work that an outside pattern could make endless, such as a regular expression,
 * and stops it after `ms`. The work must leave nothing half changed when it is stopped.
 */
export function within<T>(ms: number, tooSlow: string, work: () => T): T {
  // Importing it would add to every start.
  const vm = process.getBuiltinModule("node:vm");
  const { script, context } = stage ??= {
    script: new vm.Script("work()"),
    context: vm.createContext({}),
  };
  context.work = work;
  try {
    return script.runInContext(context, { timeout: ms });
  } catch (error) {
    if (/timed out/.test(String((error as Error)?.message))) {
      throw new CallError("timeout", tooSlow);
    }
    throw error;
  } finally {
    context.work = undefined;
  }
}
