/** The model loop. Each quantum is one step, and all that the next needs is in the run's state. */
import { Suspended } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import { hasExited } from "../state/process.ts";
import { modelStep } from "./model-step.ts";
import { toolStep } from "./tool-step.ts";
import {
  append,
  openCalls,
  type Transcript,
  transcriptOf,
  unloadTranscript,
} from "./transcript.ts";

export async function agentQuantum(run: Run, id: string): Promise<void> {
  const transcript = await transcriptOf(run, id);
  if (transcript.entries.length === 0) await boot(run, id, transcript);
  for (const provider of run.bindings.providers) if (provider.review) await provider.review(id);
  const { calls, cause } = openCalls(transcript);
  if (calls.length > 0) await toolStep(run, id, transcript, calls, cause);
  else await modelStep(run, id, transcript);
  if (hasExited(run.process(id))) unloadTranscript(run, id);
}

/** The system prompt is fixed at boot, so the prefix stays the same across restarts too. */
async function boot(run: Run, id: string, transcript: Transcript): Promise<void> {
  const parts: (string | undefined)[] = [];
  for (const provider of run.bindings.providers) {
    parts.push(await provider.prompt?.(run.process(id)));
  }
  if (run.isHalted(id)) throw new Suspended({ on: "stop" });
  const text = parts.filter(Boolean).join("\n\n");
  append(run, id, transcript, { role: "system", payload: run.state.keep(text) }, text);
}
