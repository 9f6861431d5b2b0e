import { LIMITS } from "../limits.ts";
import type { Run } from "../run/run.ts";
import { isFinished } from "../state/summary.ts";
import type { PayloadRow } from "../store/port.ts";
import { pages } from "../store/shared.ts";

/**
 * Reduces a finished run's payloads, by one step unless `to` says how far. The chain names payloads
 * by hash, so it stays whole. A run with an unknown effect keeps everything.
 */
export async function pruneRun(
  run: Run,
  to?: "summary" | "hash",
): Promise<{ payloads: number; bytes: number }> {
  const freed = { payloads: 0, bytes: 0 };
  if (!isFinished(run.info.status) || run.unknownOperations().length > 0) return freed;
  const form = run.info.pruned === "hash" ? "hash" : to ?? (run.info.pruned ? "hash" : "summary");
  if (form !== run.info.pruned) {
    run.update({ pruned: form });
    run.state.record({ type: "note", topic: "prune", detail: { form } });
    for (const request of run.requests.values().toArray()) {
      run.requests.set(request.id, { ...request, answer: undefined });
    }
  }
  for await (
    const page of pages((last?: PayloadRow) =>
      run.platform.store.listPayloads(run.id, last?.hash ?? "", LIMITS.pageRows)
    )
  ) {
    for (const payload of page.filter((kept) => kept.form !== form && kept.form !== "hash")) {
      const body = form === "hash" ? new Uint8Array() : summaryOf(payload.body);
      run.state.reduce({ ...payload, form, body });
      freed.payloads++;
      freed.bytes += Math.max(0, payload.body.length - body.length);
    }
    await run.state.commit();
  }
  await run.state.commit({ sync: true });
  return freed;
}

/** The shape of a payload, with none of its text. */
function summaryOf(body: Uint8Array): Uint8Array {
  const text = new TextDecoder().decode(body);
  let shape: object = {
    kind: body.includes(0) ? "binary" : "text",
    lines: text.split("\n").length,
  };
  try {
    const { ok, error } = JSON.parse(text);
    shape = {
      kind: "json",
      ok: typeof ok === "boolean" ? ok : undefined,
      code: ok === false ? String(error?.code).slice(0, 20) : undefined,
    };
  } catch {
    // It is not JSON.
  }
  return new TextEncoder().encode(JSON.stringify(shape));
}
