/** What a guest can learn of the world: in a real call, and in one of its own tests. */
import { setTimeout as sleep } from "node:timers/promises";
import { failure, type KernelOperation, type Reply } from "../runtime/mod.ts";
import { LIMITS } from "./protocol.ts";
import type { World } from "./sandbox.ts";

const DONE: Reply = { ok: true, result: null };

/** The newest of the readings up to this one that is journalled. The journal stays small that way. */
function journalled(reading: number): number {
  return reading < LIMITS.clockReadings
    ? reading
    : reading - (reading - LIMITS.clockReadings) % LIMITS.clockStride;
}

function lengthOf(name: string, args: unknown, reply: Reply): number | undefined {
  const { ms } = Object(args);
  return name === "sleep" && reply.ok && typeof ms === "number" ? ms : undefined;
}

/** All that it gives is journalled, so a replay sees the same. */
export function journalledWorld(operation: KernelOperation, { firstGlobals = false } = {}): World {
  const { run, signal } = operation;
  const durations: number[] = [];
  let [readings, waits] = [0, 0];
  return {
    signal,
    nested: operation.origin === "nested",
    async syscall(name, args) {
      const began = run.now();
      const reply = await operation.call(name, args);
      durations.push(lengthOf(name, args, reply) ?? Math.max(0, run.now() - began));
      return reply;
    },
    clock() {
      const reading = firstGlobals
        ? Math.min(readings++, LIMITS.clockReadings)
        : journalled(readings++);
      return operation.once(`clock ${reading}`, () => run.now());
    },
    seed: () =>
      operation.once(
        "seed",
        () => run.platform.randomHex(16).match(/.{8}/g)!.map((word) => parseInt(word, 16)),
      ),
    async wait(ms) {
      if (ms > LIMITS.shortWaitMs || waits >= LIMITS.shortWaits) {
        return await operation.call("sleep", { ms });
      }
      const left = operation.once(`wait ${waits++}`, () => run.now() + ms) - run.now();
      if (left > 0) await sleep(Math.min(left, ms), undefined, { signal });
      return DONE;
    },
    took(syscall) {
      if (syscall >= durations.length || journalled(syscall) !== syscall) return 0;
      const since = durations.slice(syscall > 0 ? journalled(syscall - 1) + 1 : 0, syscall + 1);
      return operation.once(`took ${syscall}`, () => since.reduce((sum, ms) => sum + ms, 0));
    },
  };
}

/** It has no effects, and its time passes at once. */
export function mockedWorld(
  results: Readonly<Record<string, unknown>>,
  operation: KernelOperation,
): World {
  const turns = new Map<string, number>();
  const durations: number[] = [];
  let waited = 0;

  function reply(name: string): Reply {
    const turn = turns.set(name, (turns.get(name) ?? -1) + 1).get(name)!;
    const given = Object.hasOwn(results, name) ? results[name] : undefined;
    const result = Array.isArray(given) ? given[turn] : given;
    if (result === undefined) {
      return failure(
        "not_found",
        `the test has no result for call ${turn + 1} of ${name}; add one under "syscalls"`,
      );
    }
    const { error } = Object(result);
    return error?.code ? failure(error.code, error.message ?? error.code) : { ok: true, result };
  }
  return {
    signal: operation.signal,
    nested: operation.origin === "nested",
    syscall(name, args) {
      const given = reply(name);
      durations.push(lengthOf(name, args, given) ?? 0);
      waited += durations.at(-1)!;
      return given;
    },
    clock: () => operation.run.now() + waited,
    seed: () => [1, 2, 3, 4].map((n) => n * 0x9e3779b9),
    wait(ms) {
      waited += ms;
      return DONE;
    },
    took: (syscall) => durations[syscall] ?? 0,
  };
}
