import type { ProviderContext } from "../kit/context.ts";
import type { Admitted } from "./admit.ts";
import type { Command, Launch } from "./command.ts";
import { CallError, HostError, type KernelOperation, messageOf } from "../../runtime/mod.ts";

/** Starts an admitted line in the sandbox that it was admitted for. If this throws, nothing has run. */
export async function startCommand(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  launch: Launch,
): Promise<Command> {
  try {
    const command = operation.target.sandbox === "layer"
      ? await (await import("./layered.ts")).startLayered(context, operation, launch)
      : await (await import("./direct.ts")).startDirect(context, operation, launch);
    operation.taint(command.label);
    return command;
  } catch (error) {
    if (error instanceof HostError) throw error;
    throw new CallError(
      "failed",
      `the command could not start: ${messageOf(error)}`,
      "not_started",
    );
  }
}
