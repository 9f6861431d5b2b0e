/** The macOS sandbox, through the command of sandbox-runtime. It is untested, and has no layer and no network. */
import { join } from "node:path";
import type { ProviderContext } from "../../kit/context.ts";
import { denoCommand } from "../../kit/deno.ts";
import { homeOf } from "../../kit/places.ts";
import type { Access } from "../access.ts";
import type { View } from "./view.ts";
import { joinWords, ROOT, subjectOf } from "../../../runtime/mod.ts";

const PRIVATE_FOLDERS = [
  "/Users",
  "/Volumes",
  "/private/tmp",
  "/private/var/folders",
  "/private/var/root",
];

export interface Seat {
  readonly view: View;
  readonly access: Access;
  readonly toolchain: readonly string[];
  readonly scratch: string;
  /** What the line's redirections write, which was admitted with it. */
  readonly redirected: readonly string[];
}

export function seatbelt(
  context: ProviderContext,
  { view, access, toolchain, scratch, redirected }: Seat,
  command: readonly string[],
): { command: string[]; writable: string[] } {
  const temporary = join(scratch, "tmp");
  Deno.mkdirSync(temporary, { recursive: true });
  const allows = (path: string): boolean => {
    const { effect, needs } = access.judgeChange(path, true);
    return effect === "allow" && needs[0].mode !== "counted";
  };
  const writable = [...access.writers.map(({ path }) => path).filter(allows), ...redirected];
  const control = view.repositories.flatMap((top) => [`${top}/.git/hooks`, `${top}/.git/config`]);
  const restricted = subjectOf(context.run, ROOT).holders.flatMap(({ capabilities }) =>
    capabilities
  )
    .filter(({ kind, effect }) => (kind === "write" || kind === "delete") && effect !== "allow")
    .map(({ pattern }) => pattern.startsWith("/") ? pattern : join(context.run.workspace, pattern));
  const filesystem = {
    denyRead: [homeOf(context.env), ...PRIVATE_FOLDERS, ...view.hidden.keys()],
    allowRead: [...toolchain, ...view.roots, ...view.readOnly, temporary],
    allowWrite: [...writable, temporary],
    denyWrite: [...view.hidden.keys(), ...context.frozen, ...control, ...restricted],
  };
  const settings = join(scratch, "settings.json");
  Deno.writeTextFileSync(
    settings,
    JSON.stringify({ filesystem, network: { allowedDomains: [], deniedDomains: [] } }),
  );
  const line = joinWords(["env", `TMPDIR=${temporary}`, `XDG_CACHE_HOME=${temporary}`, ...command]);
  const program = denoCommand(import.meta.resolve("./seatbelt-main.ts"), ["-A"]);
  return { command: [...program, "--settings", settings, "-c", line], writable };
}
