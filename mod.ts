/**
 * Runs an LLM agent with exactly the authority that you grant it.
 *
 * @module
 */
export { openRuntime } from "./syscalls/library.ts";
export { defineSyscall } from "./runtime/operation/syscall.ts";
export { CallError, HostError } from "./runtime/errors.ts";
export { z } from "zod";

export type { Explanation, RunHandle, Runtime } from "./syscalls/library.ts";
export type { HostOptions } from "./syscalls/host.ts";
export type { RunOptions } from "./syscalls/start.ts";
export type { Config } from "./syscalls/config.ts";
export type { Policy } from "./runtime/authority/policy.ts";
export type { RunEvent } from "./runtime/run/events.ts";
export type { RunSummary } from "./runtime/run/summary.ts";
export type { Operation, Reply, Syscall, SyscallDefinition } from "./runtime/operation/syscall.ts";
