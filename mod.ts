/**
 * Runs an LLM agent with exactly the authority that you grant it.
 *
 * @module
 */
export { openRuntime } from "./host/library.ts";
export { defineSyscall } from "./runtime/operation/syscall.ts";
export { CallError, HostError } from "./runtime/errors.ts";
export { z } from "zod";

export type { Explanation, RunHandle, Runtime, Session, SessionOptions } from "./host/library.ts";
export type { HostOptions } from "./host/host.ts";
export type { RunOptions } from "./host/start.ts";
export type { Config } from "./syscalls/kit/config.ts";
export type { Policy } from "./runtime/authority/policy.ts";
export type { RunEvent } from "./runtime/run/events.ts";
export type { RunSummary } from "./runtime/state/summary.ts";
export type { Operation, Reply, Syscall, SyscallDefinition } from "./runtime/operation/syscall.ts";
