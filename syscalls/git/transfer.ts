/** Fetches under the `netBytes` budget. What comes in is counted as Git stores it. */
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { overrides } from "./config.ts";
import { overBudget } from "./meter.ts";
import type { Repository } from "./repository.ts";
import { loginAdvice, type Route } from "./route.ts";

/** The least that a fetch needs: below it, Git could not even write a pack's index. */
const LEAST_BYTES = 2048;

/** Keeps what arrives in one file, whose size the kernel can bound. */
const ONE_PACK = overrides({ "fetch.unpackLimit": "1", "transfer.unpackLimit": "1" });

export async function fetchWithin(
  call: GitCall,
  route: Route,
  args: readonly string[],
  input?: Uint8Array,
): Promise<void> {
  const { repository, meter } = call;
  const left = meter.left("netBytes");
  if (left < LEAST_BYTES) throw overBudget("netBytes", left);
  const before = await storedBytes(repository);
  const { code, stderr } = await repository.attempt(["fetch", "--quiet", ...args], {
    route,
    input,
    changes: true,
    settings: left < Infinity ? ONE_PACK : [],
    limits: { fileBytes: left },
  });
  if (left < Infinity && code !== 0 && /index-pack|signal 25|too large/.test(stderr)) {
    meter.add("netBytes", left);
    throw overBudget("netBytes", left);
  }
  const grown = await storedBytes((await call.after()).repository) - before;
  meter.add("netBytes", Math.min(left, Math.max(0, grown)));
  if (code === 0) return;
  for (const note of loginAdvice(repository.config, stderr)) call.skipped.add(note);
  throw new CallError("failed", `git fetch: ${stderr.slice(0, 4000)}`);
}

async function storedBytes(repository: Repository): Promise<number> {
  const sizes = (await repository.text("count-objects", "-v")).matchAll(/^size(?:-pack)?: (\d+)/gm);
  return [...sizes].reduce((sum, [, kibibytes]) => sum + 1024 * Number(kibibytes), 0);
}
