/** The arguments that several Git Tools take. */
import { z } from "zod";

export const revision: z.ZodType<string> = z.string().regex(
  /^[^-:\s\0][^:\s\0]{0,254}$/,
  "a revision cannot start with a dash, or have a colon or a space in it",
);
export const refName: z.ZodType<string> = z.string().regex(
  /^[^-+:\s\0~^*?[\\][^:\s\0~^*?[\\]{0,254}$/,
  "that is not a valid name in Git",
)
  .refine((name) => !/\.\.|@\{/.test(name), "that is not a valid name in Git");
export const worktreeName: z.ZodType<string> = z.string().regex(
  /^\w[\w-]{0,63}$/,
  "a worktree's name has up to 64 of A-Z a-z 0-9 _ -",
);
export const paths: z.ZodType<string[]> = z.array(z.string().min(1).max(4096)).max(10_000);
export const message: z.ZodType<string> = z.string().min(1).max(100_000).refine(
  (text) => !text.includes("\0"),
  "it cannot have a NUL",
);
