/** Parses a call's arguments. What is of the wrong type, but can mean only one thing, is taken. */
import { z } from "zod";
import { CallError } from "../errors.ts";
import type { Origin, Syscall } from "./syscall.ts";

/** A mended value can hold more to mend, as an array that came as JSON text does. */
const ROUNDS = 3;

export function parseArguments(syscall: Syscall, args: unknown, origin: Origin): unknown {
  const parsed = syscall.input.safeParse(args);
  if (parsed.success) return parsed.data;
  let { issues } = parsed.error;
  let mended = args;
  // A program that changes something is held to the exact types.
  const rounds = origin === "model" || !syscall.mutates ? ROUNDS : 0;
  for (let round = 0; round < rounds; round++) {
    const before = mended;
    for (const issue of issues) {
      if (issue.code === "invalid_type") mended = mendAt(mended, issue.path, issue.expected);
    }
    if (mended === before) break;
    const again = syscall.input.safeParse(mended);
    if (again.success) return again.data;
    ({ issues } = again.error);
  }
  const problems = issues.slice(0, 8)
    .map(({ path, message }) => path.length ? `${z.core.toDotPath(path)}: ${message}` : message);
  throw new CallError(
    "invalid_arguments",
    `${syscall.name} was not run: ${problems.join("; ")}. Mend the arguments and call it again.`,
  );
}

/** A copy with one value mended, or the very same when there is no mending it. */
function mendAt(value: unknown, path: readonly PropertyKey[], expected: string): unknown {
  if (path.length === 0) return mend(value, expected);
  const [key, ...rest] = path;
  if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return value;
  const old = Reflect.get(value, key);
  const next = mendAt(old, rest, expected);
  if (next === old) return value;
  return Array.isArray(value) ? value.with(key as number, next) : { ...value, [key]: next };
}

function mend(value: unknown, expected: string): unknown {
  // Some APIs make a model give every field, and null for one that it leaves out.
  if (value === null) return undefined;
  if (expected === "string") return Number.isSafeInteger(value) ? String(value) : value;
  if (typeof value !== "string") return value;
  const text = value.trim();
  if (expected === "number" || expected === "int") {
    return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : value;
  }
  if (expected === "boolean") return /^(true|false)$/i.test(text) ? /^t/i.test(text) : value;
  if (expected !== "array" && expected !== "object" && expected !== "record") return value;
  if (expected === "array" && !text.startsWith("[")) return [value];
  try {
    return JSON.parse(text);
  } catch {
    return value;
  }
}
