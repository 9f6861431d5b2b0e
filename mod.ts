export { defineSyscall } from "./runtime/operation/syscall.ts";
export { CallError, HostError } from "./runtime/errors.ts";
