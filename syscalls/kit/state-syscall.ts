import {
  CallError,
  defineKernelSyscall,
  type KernelOperation,
  type KernelSyscallDefinition,
  type Syscall,
} from "../../runtime/mod.ts";

/**
 * Defines a call that changes only the run's own state. It is journalled, so what it does inside
 * `once` happens once. Its arguments may later show to the caller's viewer, who is therefore its Sink.
 */
export function defineStateSyscall<Args, Result, Target = undefined>(
  definition: KernelSyscallDefinition<Args, Result, Target, undefined> & {
    readonly evolves?: string;
  },
): Syscall {
  const need = definition.evolves
    ? { resource: `evolve:${definition.evolves}`, right: "use" } as const
    : undefined;
  return defineKernelSyscall({
    replay: true,
    flow: "none",
    shownFor: need,
    ...definition,
    plan(args, caller) {
      const plan = definition.plan?.(args, caller);
      return {
        sinks: [caller.viewer],
        ...plan,
        needs: [...need ? [need] : [], ...plan?.needs ?? []],
      };
    },
  });
}

/** Refuses a call that would take the conversation away from under the Tool that makes it. */
export function requireOutermost(operation: KernelOperation): void {
  if (operation.origin === "nested") {
    throw new CallError("failed", "a Tool cannot make this call; only its process can");
  }
}
