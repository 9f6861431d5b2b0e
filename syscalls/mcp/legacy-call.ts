/** A Tool call under the revisions before 2026-07-28, where a Tool may run only as a Task. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Tool } from "@modelcontextprotocol/client";
import { z } from "zod";
import { CallError, messageOf } from "../../runtime/mod.ts";
import type { JsonObject } from "../kit/json-schema.ts";
import { pollDelay, type SendOptions } from "./exchange.ts";
import type { Session } from "./session.ts";

/** A server that has answered has acted, so a block that we do not know is no reason to doubt it. */
const anyResult = z.looseObject({});
const taskState = z.object({
  taskId: z.string(),
  status: z.string(),
  statusMessage: z.string().optional(),
  pollInterval: z.number().optional(),
});

export async function callLegacyTool(
  { client, redact }: Session,
  { execution }: Tool,
  params: JsonObject,
  options: SendOptions,
): Promise<unknown> {
  const asTask = execution?.taskSupport === "required";
  const request = { method: "tools/call", params: asTask ? { ...params, task: {} } : params };
  const result = await client.request(request, anyResult, options);
  let state = taskState.safeParse(asTask && result.task).data;
  if (!state) return result;
  const { signal, timeout } = options;
  const task = { taskId: state.taskId };
  try {
    for (let progress = 1; state.status === "working"; progress++) {
      await sleep(pollDelay(state.pollInterval), undefined, { signal });
      const look = { method: "tasks/get", params: task };
      state = await client.request(look, taskState, { signal, timeout });
      options.onprogress({ progress, message: state.statusMessage });
    }
    // The server's questions, if it has any, come while this is open.
    return await client.request({ method: "tasks/result", params: task }, anyResult, options);
  } catch (error) {
    if (signal.aborted) {
      client.request({ method: "tasks/cancel", params: task }, anyResult).catch(() => {});
      throw error;
    }
    // The call was taken, so a lost session must not have it sent again.
    const outcome = ["failed", "cancelled"].includes(state.status) ? "failed" : "unknown";
    throw new CallError("failed", `its Task gave no result: ${redact(messageOf(error))}`, outcome);
  }
}
