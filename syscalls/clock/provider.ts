import { z } from "zod";
import { defineKernelSyscall } from "../../runtime/mod.ts";
import type { ProviderFactory } from "../kit/context.ts";

const LONGEST_SLEEP_MS = 366 * 24 * 60 * 60 * 1000;

const output = z.object({ iso: z.string(), ms: z.number() });
const momentOf = (ms: number): z.infer<typeof output> => ({ iso: new Date(ms).toISOString(), ms });

const now = defineKernelSyscall({
  name: "now",
  description: "The time, in UTC.",
  input: z.strictObject({}),
  output,
  skill: "time",
  flow: "none",
  mutates: false,
  plan: () => ({}),
  perform: (_, { run }) => momentOf(run.now()),
  render: ({ iso }) => iso,
});

const sleep = defineKernelSyscall({
  name: "sleep",
  description: "Wait for `ms` milliseconds. The timer survives a restart.",
  input: z.strictObject({ ms: z.number().min(0).max(LONGEST_SLEEP_MS) }),
  output,
  skill: "time",
  flow: "none",
  replay: true,
  plan: () => ({}),
  perform({ ms }, operation) {
    const until = operation.once("until", () => operation.run.now() + ms);
    if (operation.run.now() < until) operation.suspend({ on: "time", until });
    return momentOf(operation.run.now());
  },
  render: ({ iso }) => `It is now ${iso}.`,
});

export const clockProvider: ProviderFactory = () => ({ syscalls: [now, sleep] });
